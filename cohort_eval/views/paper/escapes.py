"""Text that stays text in Markdown and LaTeX."""

import re

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
            "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega",
        ),
        strict=True,
    )
)
_SYMBOLS = {"±": "pm", "√": "surd", "≤": "leq", "≥": "geq", "→": "to", "∞": "infty", "×": "times"}
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"$\\{name}$" for character, name in (_GREEK | _SYMBOLS).items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "²": r"\textsuperscript{2}",
    "³": r"\textsuperscript{3}",
    "−": "$-$",
    # After the \\ that ends a row, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
}


def latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in one_line(text))
    return re.sub(r"([-`'!?,])(?=[-`',])", r"\1{}", escaped).replace("$$", "${}$")  # no ligatures


def latex_numbers(text: str) -> str:
    signed = re.sub(r"(?<![\w.])-(?=\d|inf)", "−", text)
    return latex_text(re.sub(r"\binf\b", "∞", signed)).replace("–", "--")


def markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$^#@!]", r"\\\g<0>", one_line(text))


def one_line(text: str) -> str:
    return re.sub(r"[\x00-\x20\x7f-\x9f]+", " ", text)
