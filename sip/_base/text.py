"""Keep users' text as text in plots and spreadsheets."""


def plot_text(text: str) -> str:
    """Escape ``text`` so that Matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def csv_text(text: str) -> str:
    """Prefix ``text`` with an apostrophe if a spreadsheet would run it as a formula."""
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if risky else text
