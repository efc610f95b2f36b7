# From the top of a clone: docker build --file deploy/server/Dockerfile --tag fairplug .
FROM python:3.11-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/fairplug-aggregator \
    && /opt/fairplug-aggregator/bin/pip install --no-cache-dir \
        --constraint /source/requirements.lock '/source[aggregator]'

FROM python:3.11-slim-bookworm
# Mosquitto's image has the same user number, so it can read the files that set-up.sh hands it.
# A new volume takes its owner from these folders.
RUN useradd --uid 1883 --user-group --home-dir /var/lib/fairplug-aggregator fairplug \
    && install -d -o fairplug -g fairplug -m 700 /var/lib/fairplug-aggregator \
        /var/cache/fairplug-aggregator /etc/mosquitto/certs /var/lib/mosquitto
COPY --from=build /opt/fairplug-aggregator /opt/fairplug-aggregator
COPY deploy/server/set-up.sh /usr/local/bin/
ENV PATH=/opt/fairplug-aggregator/bin:$PATH NUMBA_CACHE_DIR=/var/cache/fairplug-aggregator
USER 1883:1883
WORKDIR /var/lib/fairplug-aggregator
ENTRYPOINT ["fairplug-aggregator"]
CMD ["serve"]
