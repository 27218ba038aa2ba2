"""Shares written as percentages."""


def format_percent(share: float) -> str:
    if 0 < share < 1e-5:
        return "under 0.001%"
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"
