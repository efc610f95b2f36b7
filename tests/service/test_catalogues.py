"""The catalogues are whole, and languages and formats are chosen well."""

import re
from datetime import UTC
from string import Formatter

import pytest

from service.catalogue import catalogue, entries
from service.language import LANGUAGES, _, preferred, speaking
from service.local_format import money, when
from service.web.templates import translated
from tests.support.messages import ROOT, marked

MARKED = marked()
JARGON = re.compile("slot|au[ck]tion|errno|enchère|créneau|スロット|オークション", re.I)
translations = pytest.mark.parametrize("language", LANGUAGES[1:])


def placeholders(text):
    return {part[1:] for part in Formatter().parse(text) if part[1] is not None}


@translations
def test_no_message_is_missing_or_unused(language):
    done = {message for message, text in catalogue(language).messages.items() if text}
    assert sorted(MARKED.keys() - done) == [], "missing"
    assert sorted(done - MARKED.keys()) == [], "unused"


@translations
def test_translations_keep_their_placeholders_and_have_no_jargon(language):
    for message, text in catalogue(language).messages.items():
        assert placeholders(text) == placeholders(message), message
        assert not JARGON.search(message + text), message


@translations
def test_each_catalogue_says_that_a_machine_made_it(language):
    for path in (ROOT / "service/locales" / language).iterdir():
        assert "machine-made" in path.read_text("utf-8").splitlines()[0].lower(), path


def test_a_catalogue_may_wrap_its_lines_but_not_lose_its_place():
    assert list(entries('# c\nmsgid ""\n"a \\"b\\""\nmsgstr "c"\n"d"')) == [('a "b"', "cd")]
    with pytest.raises(ValueError, match="line 2: expected msgstr"):
        entries('msgid "a"\nmsgid "b"')


@pytest.mark.parametrize(
    ("header", "language"),
    [
        ("de-CH,de;q=0.9,en;q=0.8", "de"),
        ("nl, en;q=0.5, FR-ca; q=0.7", "fr"),
        ("ja;q=0, *", "en"),
        ("de;q=nan,,;;,../ja", "en"),
        ("", "en"),
    ],
)
def test_the_browsers_wish(header, language):
    assert preferred(header) == language


@pytest.mark.parametrize(
    ("language", "currency", "amount", "day"),
    [
        (None, "EUR", "1,234.60 EUR", "Fri 01 Mar 2024, 07:00"),
        ("de", "EUR", "1.234,60 €", "Fr. 1. März 2024, 07:00"),
        ("fr", "EUR", "1 234,60 €", "ven. 1 mars 2024, 07:00"),
        ("ja", "JPY", "1,235円", "2024年3月1日(金) 07:00"),
    ],
)
def test_local_money_and_dates(language, currency, amount, day):
    with speaking(language):
        assert re.sub(r"\s", " ", money(1_234_600_000, currency)) == amount
        assert when("2024-03-01T07:00Z", UTC, "%a %d %b %Y, %H:%M") == day
    assert _("Bills") == "Bills"


def test_values_stay_text():
    assert translated("Cause: {cause}.", cause="<i>{x}") == "Cause: &lt;i&gt;{x}."
