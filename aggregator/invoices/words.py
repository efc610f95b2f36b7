"""What an invoice says, in each language."""

from service.language import Language

_COLUMNS: tuple[Language, ...] = ("en", "de", "fr", "ja")
_WORDS = {
    "invoice": ("Invoice", "Rechnung", "Facture", "請求書"),
    "credit": ("Credit note", "Rechnung (Guthaben)", "Avoir", "返還請求書"),
    "draft": (
        "Draft, not an invoice",
        "Entwurf, keine Rechnung",
        "Brouillon, sans valeur de facture",
        "下書き",
    ),
    "number": ("Number", "Rechnungsnummer", "Numéro", "請求書番号"),
    "date": ("Date", "Datum", "Date", "日付"),
    "period": ("Period", "Leistungszeitraum", "Période", "対象期間"),
    "household": ("Household", "Haushalt", "Foyer", "世帯"),
    "from": ("From", "Von", "Émetteur", "発行者"),
    "to": ("To", "An", "Client", "宛先"),
    "tax_id": ("Tax ID", "Steuernummer / USt-IdNr.", "N° fiscal / TVA", "登録番号"),
    "item": ("Item", "Leistung", "Désignation", "内容"),
    "amount": ("Amount with VAT", "Betrag (brutto)", "Montant TTC", "金額(税込)"),
    "stay": ("Charging", "Ladevorgang", "Recharge", "充電"),
    "correction": ("Correction", "Korrektur", "Correction", "訂正"),
    "corrects": ("For invoice {}", "Zu Rechnung {}", "Sur la facture {}", "請求書 {} の訂正"),
    "dividend": ("Dividend", "Dividende", "Dividende", "配当"),
    "net": ("Net", "Netto", "Total HT", "税抜金額"),
    "vat": ("VAT", "USt.", "TVA", "消費税"),
    "total": ("Total", "Gesamtbetrag", "Total TTC", "合計"),
    "payment": ("Payment", "Zahlung", "Paiement", "お支払い"),
    "owed": (
        "This amount is owed to you. There is nothing to pay.",
        "Dieser Betrag steht Ihnen zu. Sie müssen nichts zahlen.",
        "Ce montant vous est dû. Vous n'avez rien à payer.",
        "この金額をお返しします。お支払いは不要です。",
    ),
}


def words(language: Language) -> dict[str, str]:
    column = _COLUMNS.index(language)
    return {key: row[column] for key, row in _WORDS.items()}
