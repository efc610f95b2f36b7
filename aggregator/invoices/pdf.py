"""An invoice laid out on A4. Text is never read as markup."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from fpdf import FPDF, FontFace

from aggregator.invoices.fonts import drawable, font_file, needs_japanese
from aggregator.invoices.invoice import Invoice
from aggregator.invoices.wording import Wording

_BOLD = FontFace(emphasis="BOLD")
_LINE_MM = 4.8


class _Sheet(FPDF):
    def footer(self) -> None:
        self.set_y(-14)
        self.set_font("regular", size=8)
        self.cell(0, _LINE_MM, f"{self.title}  ·  {self.page_no()}", align="R")

    def _render_styled_text_line(self, *args: Any, **kwargs: Any) -> bool:
        # After a line that begins in a fallback font, fpdf2 2.9 loses track of the page's font and
        # draws the next with the wrong glyphs. So each line sets its font anew.
        self.current_font_is_set_on_page = False
        return super()._render_styled_text_line(*args, **kwargs)

    def paragraph(self, text: str) -> None:
        self.multi_cell(0, _LINE_MM, drawable(text), align="L", new_x="LMARGIN", new_y="NEXT")
        self.ln(6)

    def grid(
        self,
        rows: Sequence[Sequence[str]],
        widths: Sequence[int],
        aligns: Sequence[str] | str = "LEFT",
        *,
        bold_row: int | None = None,
        ruled: bool = False,
    ) -> None:
        """A ruled grid repeats its first row on each page."""
        with self.table(
            col_widths=tuple(widths),
            text_align=aligns,
            v_align="TOP",
            line_height=_LINE_MM,
            padding=(1, 0) if ruled else 0,
            borders_layout="HORIZONTAL_LINES" if ruled else "NONE",
            first_row_as_headings=ruled,
        ) as table:
            for place, row in enumerate(rows):
                table.row(list(map(drawable, row)), style=_BOLD if place == bold_row else None)
        self.ln(6)


def render(invoice: Invoice) -> bytes:
    text = Wording(invoice)
    parties = text.party(invoice.customer), text.party(invoice.issuer)
    rows = [text.headings(), *map(text.row, invoice.items)]
    sheet = _Sheet(format="A4")
    # Or `{nb}` in a name would become the count of pages.
    sheet.alias_nb_pages(None)  # type: ignore[arg-type]
    sheet.set_title(text.title())
    sheet.set_lang(invoice.language)
    sheet.set_creation_date(datetime.fromtimestamp(invoice.issued_at, UTC))
    sheet.add_font("regular", "", font_file("regular"))
    sheet.add_font("regular", "B", font_file("bold"))
    if needs_japanese("".join([*parties, text.closing(), *map("".join, rows)])):
        sheet.add_font("japanese", "", font_file("japanese"))
        sheet.set_fallback_fonts(["japanese"], exact_match=False)
    sheet.set_margins(20, 22)
    sheet.set_draw_color(190)
    sheet.add_page()

    sheet.set_font("regular", "B", 17)
    sheet.paragraph(text.title())
    sheet.ln(4)
    sheet.set_font("regular", size=9.5)
    addressed = [(text.words["to"], "", text.words["from"]), (parties[0], "", parties[1])]
    sheet.grid(addressed, (80, 6, 84), bold_row=0)
    sheet.grid(text.facts(), (40, 130))
    sheet.set_font_size(8)
    sheet.grid(rows, (63, 58, 16, 33), ("LEFT", "LEFT", "RIGHT", "RIGHT"), ruled=True)
    sheet.set_font_size(9.5)
    if sheet.will_page_break(3 * _LINE_MM):
        sheet.add_page()
    sheet.grid(text.sums(), (135, 35), "RIGHT", bold_row=2)
    if text.closing():
        sheet.paragraph(text.closing())
    return bytes(sheet.output())
