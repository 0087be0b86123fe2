"""The works that a methods section cites, from `references.bib`."""

import re
from functools import cache
from importlib.resources import files

#: What a default's source calls a work, where that is not its first author and its year.
_ALSO_CALLED = {
    "ECDC HIV modelling tool": "vansighem2015",
    "Optima HIV": "kerr2015",
    "Thembisa": "johnson2024",
    "iPrEx": "grant2010",
    "IPERGAY": "molina2015",
    "PROUD": "mccormack2016",
    "HPTN 083": "landovitz2021",
    "PURPOSE 2": "kelley2025",
    "Social Security": "ssa2019",
}
_SOFTWARE = """@software{{msmjax,
  author = {{{{The msmjax authors}}}},
  title = {{{{msmjax: Bayesian models of HIV transmission among men who have sex with men}}}},
  version = {{{version}}},
}}
"""


@cache
def entries() -> dict[str, str]:
    """Each entry's BibTeX, by its key."""
    text = files(__package__).joinpath("references.bib").read_text(encoding="utf-8")
    return {found[1]: found[0] for found in re.finditer(r"@\w+\{(\w+),.*?\n\}\n", text, re.S)}


def works_named(source: str) -> list[str]:
    """The keys of the works that a source such as `Patel 2014; wider by assumption` names."""
    named = (
        re.sub(r"\W", "", author).lower() + year
        for author, year in re.findall(r"([\w']+)(?: et al\.)? (\d{4})", source)
    )
    others = (key for name, key in _ALSO_CALLED.items() if name in source)
    return [key for key in dict.fromkeys([*named, *others]) if key in entries()]


def bibliography(text: str, version: str) -> str:
    """BibTeX for every work that a text cites as `[@key]`."""
    cited = dict.fromkeys(re.findall(r"(?<![\w\\])@(\w+)", text))
    known = entries() | {"msmjax": _SOFTWARE.format(version=version)}
    return "\n".join(known[key] for key in cited if key in known)
