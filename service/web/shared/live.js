// Keeps a page current. Everything works without this file, by reloading.

async function fetchPage(url) {
  const response = await fetch(url, { signal: AbortSignal.timeout(8000) });
  if (response.redirected) location.assign(response.url);
  if (response.status >= 500) throw new Error(response.statusText);
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

function swap(region, page) {
  const fresh = page.getElementById(region.id);
  if (!fresh || fresh.innerHTML === region.innerHTML) return;
  // Whoever is using the keyboard keeps their place.
  const controls = () => [...region.querySelectorAll("a, button")];
  const place = controls().indexOf(document.activeElement);
  region.replaceChildren(...fresh.childNodes);
  controls()[place]?.focus({ preventScroll: true });
}

const live = [...document.querySelectorAll("[data-live]")];
const seconds = Math.min(...live.map((region) => region.dataset.live));
let pressed = false;
addEventListener("pointerdown", () => (pressed = true));
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (pressed = false));

async function refresh() {
  if (!document.hidden) {
    const page = await fetchPage(location.href).catch(() => null);
    document.getElementById("unreachable").hidden = page !== null;
    if (page && !pressed) live.forEach((region) => swap(region, page));
  }
  setTimeout(refresh, 1000 * seconds);
}
if (live.length) setTimeout(refresh, 1000 * seconds);

// A form that names a region shows its own preview there as it is filled in.
for (const form of document.querySelectorAll("form[data-preview]")) {
  let asked = 0;
  form.addEventListener("input", async () => {
    const turn = ++asked;
    const page = await fetchPage(`?${new URLSearchParams(new FormData(form))}`).catch(() => null);
    if (page && turn === asked) swap(document.getElementById(form.dataset.preview), page);
  });
}

// A slider shows its percentage as it moves.
for (const output of document.querySelectorAll("output[for]")) {
  const slider = document.getElementById(output.htmlFor.value);
  slider.addEventListener("input", () => (output.value = `${slider.value}%`));
}
