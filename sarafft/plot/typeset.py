"""Labels for the font in use. They are written in Unicode, and spelt in TeX where that would not be drawn."""

import re

from matplotlib import font_manager, rcParams

GREEK = {"ζ": "zeta", "ξ": "xi", "γ": "gamma", "μ": "mu", "π": "pi", "φ": "phi", "δ": "delta", "Δ": "Delta"}
COMMANDS = GREEK | {"ℓ": "ell", "×": "times", "⊥": "perp"}
SYMBOLS = {symbol: "\\" + name for symbol, name in COMMANDS.items()} | {"−": "-", "|": "|"}
LOWERED = dict(zip("₀₁₂₃₄₅ₚ", "012345p"))
RAISED = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻·", "0123456789-."))
# What TeX would take for commands, as in a file's name.
ESCAPED = {character: "\\" + character for character in "_%&#{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
}


def raised(power: float) -> str:
    """Spell a power as a superscript."""
    return (
        "" if power == 1 else f"{power:g}".translate(str.maketrans("".join(RAISED.values()), "".join(RAISED)))
    )


def plain(text: str) -> str:
    """Return text from a file without dollar signs, which would begin mathematics."""
    return text.replace("$", "")


def typeset(label: str) -> str:
    """Return a label that the font can draw, or LaTeX with `text.usetex`. Its parts within $…$ are mathematics."""
    if not rcParams["text.usetex"] and _font_has_symbols():
        return label
    pieces = []
    for index, piece in enumerate(label.split("$")):
        if index % 2:
            pieces.append(f"${_in_tex(piece)}$")
            continue
        if rcParams["text.usetex"]:
            piece = piece.translate(str.maketrans(ESCAPED))
        run_of_symbols = f"[{''.join(SYMBOLS | LOWERED | RAISED)}]+"
        pieces.append(re.sub(run_of_symbols, lambda run: f"${_in_tex(run[0])}$", piece))
    return "".join(pieces).replace("$$", "")


def _font_has_symbols() -> bool:
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return all(font.get_char_index(ord(symbol)) for symbol in SYMBOLS | LOWERED | RAISED)


def _in_tex(mathematics: str) -> str:
    for mark, scripts in ("_", LOWERED), ("^", RAISED):
        for run in sorted(re.findall(f"[{''.join(scripts)}]+", mathematics), key=len, reverse=True):
            mathematics = mathematics.replace(run, mark + "{" + run.translate(str.maketrans(scripts)) + "}")
    return "".join(
        f"{SYMBOLS[character]} " if character in SYMBOLS else character for character in mathematics
    )
