"""The several names of a country or a sex: Eurostat's code, ISO's, SHARE's, and the words."""

from sharestat.engine.data.column import Level

_TABLE = """
AT 11 Austria; DE 12 Germany/Germany (until 1990 former territory of the FRG); SE 13 Sweden;
NL 14 Netherlands/The Netherlands; ES 15 Spain; IT 16 Italy; FR 17 France; DK 18 Denmark; EL/GR 19 Greece;
CH 20 Switzerland; BE 23 Belgium; IL 25 Israel; CZ 28 Czechia/Czech Republic; PL 29 Poland; IE 30 Ireland;
LU 31 Luxembourg; HU 32 Hungary; PT 33 Portugal; SI 34 Slovenia; EE 35 Estonia; HR 47 Croatia;
BG 51 Bulgaria; CY 53 Cyprus; FI 55 Finland; LV 57 Latvia; MT 59 Malta; RO 61 Romania; SK 63 Slovakia;
LT 48 Lithuania; UK/GB - United Kingdom; NO - Norway; IS - Iceland; RS - Serbia; ME - Montenegro;
MK - North Macedonia; AL - Albania; TR - Türkiye/Turkey; UA - Ukraine; LI - Liechtenstein; XK - Kosovo
"""
_ROWS = [entry.split(maxsplit=2) for entry in _TABLE.split(";")]
COUNTRIES = {codes[:2]: (*codes.split("/"), *words.strip().split("/")) for codes, _, words in _ROWS}
"""Each country's names, by its Eurostat code."""
COUNTRY_CODES: dict[str, dict[str, Level]] = {
    "eurostat": {code: code for code in COUNTRIES},
    "iso": {codes[:2]: codes[-2:] for codes, _, _ in _ROWS},
    "share": {codes[:2]: float(number) for codes, number, _ in _ROWS if number != "-"},
}
SEXES = {"M": ("M", "Male", "Males", "Men", "Man"), "F": ("F", "Female", "Females", "Women", "Woman")}
_CODES = {name.casefold(): code for code, names in (COUNTRIES | SEXES).items() for name in names}


def standard_code(name: str) -> str | None:
    """Eurostat's code for a country or a sex, from any of its names."""
    return _CODES.get(name.strip().casefold())
