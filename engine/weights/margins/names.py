"""The several names of a country or a sex: Eurostat's code, ISO's, SHARE's, and the words."""

import re
from typing import Literal, TypeAlias

from sharestat.engine.data.column import Level

CodeSet: TypeAlias = Literal["share", "iso", "eurostat"]

# Eurostat's code (and ISO's), SHARE's number, and the names in English, French and German.
_TABLE = """
AT 11 Austria/Autriche/Österreich;
DE 12 Germany/Allemagne/Deutschland/Germany (until 1990 former territory of the FRG)
/Allemagne (jusqu'en 1990, ancien territoire de la RFA)/Deutschland (bis 1990 früheres Gebiet der BRD);
SE 13 Sweden/Suède/Schweden; NL 14 Netherlands/The Netherlands/Pays-Bas/Niederlande;
ES 15 Spain/Espagne/Spanien; IT 16 Italy/Italie/Italien; FR 17 France/Frankreich;
DK 18 Denmark/Danemark/Dänemark; EL/GR 19 Greece/Grèce/Griechenland; CH 20 Switzerland/Suisse/Schweiz;
BE 23 Belgium/Belgique/Belgien; IL 25 Israel/Israël;
CZ 28 Czechia/Czech Republic/Tchéquie/République tchèque/Tschechien/Tschechische Republik;
PL 29 Poland/Pologne/Polen; IE 30 Ireland/Irlande/Irland; LU 31 Luxembourg/Luxemburg;
HU 32 Hungary/Hongrie/Ungarn; PT 33 Portugal; SI 34 Slovenia/Slovénie/Slowenien;
EE 35 Estonia/Estonie/Estland; HR 47 Croatia/Croatie/Kroatien; BG 51 Bulgaria/Bulgarie/Bulgarien;
CY 53 Cyprus/Chypre/Zypern; FI 55 Finland/Finlande/Finnland; LV 57 Latvia/Lettonie/Lettland;
MT 59 Malta/Malte; RO 61 Romania/Roumanie/Rumänien; SK 63 Slovakia/Slovaquie/Slowakei;
LT 48 Lithuania/Lituanie/Litauen; UK/GB - United Kingdom/Royaume-Uni/Vereinigtes Königreich;
NO - Norway/Norvège/Norwegen; IS - Iceland/Islande/Island; RS - Serbia/Serbie/Serbien;
ME - Montenegro/Monténégro; MK - North Macedonia/Macédoine du Nord/Nordmazedonien;
AL - Albania/Albanie/Albanien; TR - Türkiye/Turkey/Turquie/Türkei; UA - Ukraine; LI - Liechtenstein;
XK - Kosovo/Kosovo*; AD - Andorra/Andorre; AM - Armenia/Arménie/Armenien;
AZ - Azerbaijan/Azerbaïdjan/Aserbaidschan; BY - Belarus/Biélorussie; GE - Georgia/Géorgie/Georgien;
BA - Bosnia and Herzegovina/Bosnie-Herzégovine/Bosnien und Herzegowina; MC - Monaco;
MD - Moldova/Moldavie/Moldau; RU - Russia/Russian Federation/Russie/Russland; SM - San Marino/Saint-Marin
"""
_ROWS = [entry.split(maxsplit=2) for entry in _TABLE.split(";")]
COUNTRIES = {codes[:2]: (*codes.split("/"), *map(str.strip, words.split("/"))) for codes, _, words in _ROWS}
"""Each country's names, by its Eurostat code."""
COUNTRY_CODES: dict[str, dict[str, Level]] = {
    "eurostat": {code: code for code in COUNTRIES},
    "iso": {codes[:2]: codes[-2:] for codes, _, _ in _ROWS},
    "share": {codes[:2]: float(number) for codes, number, _ in _ROWS if number != "-"},
}
SEXES = {
    "M": ("M", "Male", "Males", "Men", "Man", "Hommes", "Homme", "Männer", "Männlich"),
    "F": ("F", "Female", "Females", "Women", "Woman", "Femmes", "Femme", "Frauen", "Weiblich"),
}
_CODES = {name.casefold(): code for code, names in (COUNTRIES | SEXES).items() for name in names}
_OVERLAPPING = re.compile(
    r"(eu|ea|eea|efta)(\d\w*)?$|de_tot$|fx$|total$|euro(pean| area|raum|päische)"
    r"|(union|zone|espace|association).* euro|(germany|allemagne|deutschland)\W+(inclu|y compris|einschl)"
    r"|.*m[eé]tropolit(an|aine).? ?(france)?$"
)


def standard_code(name: str) -> str | None:
    """Eurostat's code for a country or a sex, from any of its names."""
    return _CODES.get(name.strip().casefold())


def overlaps_countries(name: str) -> bool:
    """Whether this is a union of countries, or a second version of one, as EU27_2020, DE_TOT and FX are."""
    return bool(_OVERLAPPING.match(name.strip().casefold()))
