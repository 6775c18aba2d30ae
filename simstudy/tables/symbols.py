"""Mathematical symbols, and the LaTeX commands that stand for them."""

_GREEK_NAMES = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon varphi chi psi omega epsilon phi Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
COMMANDS = {
    **dict(zip("αβγδεζηθικλμνξπρστυφχψωϵϕΓΔΘΛΞΠΣΦΨΩ", _GREEK_NAMES.split(), strict=True)),
    "≤": "leq",
    "≥": "geq",
    "≠": "neq",
    "≈": "approx",
    "∼": "sim",
    "±": "pm",
    "×": "times",
    "·": "cdot",
    "∞": "infty",
    "√": "surd",
    "ℓ": "ell",
    "→": "to",
    "†": "dagger",
}
