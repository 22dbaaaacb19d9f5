"""Keep users' text as text in plots and spreadsheets."""


def plot_text(text: str) -> str:
    r"""Escape ``text`` so that Matplotlib does not read it as mathematics.

    Examples
    --------
    >>> print(toolkit.plot_text("cost in $"))
    cost in \$
    """
    return text.replace("$", r"\$")


def csv_text(text: str) -> str:
    """Prefix ``text`` with an apostrophe if a spreadsheet would run it as a formula.

    Examples
    --------
    >>> print(toolkit.csv_text("=1+1"))
    '=1+1
    """
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if risky else text
