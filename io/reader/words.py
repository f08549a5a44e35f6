"""The words that headers use, in the languages of the portals that people download from."""

import re
import unicodedata
from functools import lru_cache

_HUMP = re.compile(
    r"(?<=[a-z])(?=kW)|(?<=[a-z]{2})(?=[A-Z])(?<!k(?=W))|(?<=Wh)(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})"
)
_SIGNED = re.compile(r"(?<!\w)(?:[-+]a|a[-+])(?!\w)")
_WITHOUT_ACCENT = str.maketrans("øłđ", "old")


def plain(text: str) -> str:
    """Lower case without accents, and with camelCase taken apart."""
    text = _HUMP.sub(" ", text).casefold()
    if text.isascii():
        return text
    letters = unicodedata.normalize("NFKD", text.translate(_WITHOUT_ACCENT))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=8192)
def words(text: str) -> tuple[str, ...]:
    text = plain(text)
    if "+" in text or "-" in text:
        # Meters call import A+ and export A-.
        text = _SIGNED.sub(lambda found: "a plus" if "+" in found[0] else "a minus", text)
    return tuple(re.findall(r"[^\W_]+", text))


class Vocabulary:
    """Words with one meaning. A star stands for the rest of a compound, as in `*preis`."""

    def __init__(self, entries: str) -> None:
        self._pattern = re.compile("|".join(entry.replace("*", ".*") for entry in entries.split()))

    def has(self, word: str) -> bool:
        return self._pattern.fullmatch(word) is not None

    def found_in(self, text: str) -> bool:
        return any(map(self.has, words(text)))


START = Vocabulary(
    "start* *start begin* *beginn from von ab van vanaf debut desde inicio inizio dalle dal od fra fran alku* alkaen "
    "poczatek zacatek zaciatok kezdet*"
)
END = Vocabulary(
    "end ends ended ending end(date|time|datum|zeit|uhrzeit|zeitpunkt) *ende stop to until till bis tot eind* fin "
    "hasta fim ate fine alle do til slut* loppu* koniec konec vege"
)
TIME = Vocabulary(
    "*time* *date* *datum* *zeit* *tijd* *tid tids* dato data fecha hora ora heure horodat* aika* czas cas klo "
    "klokke* klock* epoch unix ts dt utc"
)
YEAR = Vocabulary("year yyyy jahr jaar annee ano anno ar rok vuosi")
MONTH = Vocabulary("month monat maand mois mes mese maned manad mesic mesiac miesiac kuukausi")
DAY = Vocabulary("day tag dag jour dia giorno den dzien paiva")
HOUR = Vocabulary("hour hours hr he stunde uur heure hora ora time timme tunti hodina godzina")
MINUTE = Vocabulary("min minute minutes minuut minuto minuta minut")
PERIOD = Vocabulary("period* interval* slot sp isp ptu quarter* viertelstunde kwartier cuarto okres")
ZONE = Vocabulary("*zone* tz offset fuseau huso fuso zona times timestamps zeiten zeitangaben")
UNIT = Vocabulary("unit units uom *einheit eenheid unite unidad unidade unita enhet enhed jednotka jednostka yksikko")
COP = Vocabulary("cop scop eer leistungszahl")
PRICE = Vocabulary("*price prices *preis preise prix precio preco prezzo *prijs *pris cena *hinta fee")
IMPORT = Vocabulary(
    "import* consum* consom* *verbrauch* *bezug* afname offtake levering verbruik prelievo prelevata soutirage "
    "forbrug forbruk forbrukning kulutus odber pobor pobrana delivered usage load"
)
EXPORT = Vocabulary(
    "export* inje* inyec* *einspeis* *erzeug* teruglever* immess* immissione produ* generat* feed vertido excedent* "
    "tuotanto dodavka oddana received pv solar"
)
TARIFF_PERIOD = Vocabulary(
    "day night peak off offpeak high low dag nacht tag ht nt hochtarif niedertarif jour nuit hp hc piek dal normaal "
    "punta llano valle ponta cheias vazio [tpf][1-6] normal shoulder hoog laag pleines creuses hchp hchc onpeak "
    "(tarif*|rate)[1-6] (tag|nacht|dag|dal|piek)(tarif*|tarief|strom) "
    "mid midpeak super evening weekend weekday boost vt"
)
TOTAL = Vocabulary(
    "total* subtotal sum summe *summe gesamt* insgesamt *totaal som somme suma soma summa celkem spolu razem yhteensa "
    "ialt osszesen ukupno toplam итого всего 合计 合計"
)
DURATION = Vocabulary("duration dauer duur duree duracion length resolution interval* intervall*")
VALUE_KIND = Vocabulary("analog counter digital status")
REGISTER = Vocabulary("*stand *standen cumul* kumul* acumul* index register counter odometer lifetime lectura stav")
NAME = Vocabulary(
    "id sessionid transactionid meterid "
    "ean mprn mpan prm pdl pod cups cpe nmi gsrn serial nr no number *nummer numero account building device "
    "contador compteur zahlpunkt zaehlpunkt obis* channel code version unnamed"
)
KIND = Vocabulary("meter zahler type register direction tariff phase site house home customer member")
NOT_A_SERIES = Vocabulary("status* *status quality qualit* kvalit* flag estado cost costs kosten cout temperat*")
ARRIVAL = Vocabulary("arriv* plugin plugged connect connection connected ankunft aankomst llegada chegada ankomst")
DEPARTURE = Vocabulary("depart* plugout unplug* disconnect* abfahrt vertrek salida partida avreise")
CREATED = Vocabulary("created")
SESSION = Vocabulary("session* transaction* visit* ladevorgang* laadsessie*")
WISHED = Vocabulary("request* done modified updated planned estimated")
ENERGY = Vocabulary("*energ* consum* consom* verbrauch* verbruik forbruk forbrug volume")
BESIDE_ENERGY = Vocabulary("capacity battery meter start stop end max solar")

_MONTHS = (
    "jan* ene* gen* sty* led*",
    "feb* fev* lut*",
    "mar* mrz mrt maa* maer*",
    "apr* avr* abr* kwi*",
    "may* mai* mei mag* maj*",
    "jun* juin giu* cze*",
    "jul* juil* lug* lip*",
    "aug* aou* ago* sie*",
    "sep* set* wrz*",
    "oct* okt* ott* out* paz*",
    "nov* lis*",
    "dec* dez* dic* des* gru*",
)
_MONTH_NAMES = [Vocabulary(names) for names in _MONTHS]


def month_number(name: str) -> int:
    """1 to 12, or 0 if it is no month's name."""
    return next((number for number, names in enumerate(_MONTH_NAMES, 1) if names.found_in(name)), 0)


def without_tariff_period(name: str) -> str:
    """The name without its "night", "T2" or "tariff 2", and with a register's code such as 1.8.2 as 1.8.0."""
    text = re.sub(r"(?i)(?<![a-z])(?:tarif+e?|tarief|rate|fascia|register)[ _]?[1-6](?![^\W_])", "T1", name)
    text = re.sub(r"(?i)(?<![a-z])(?:on|part|partial|semi)[-_ ]peak", "peak", text)
    text = re.sub(r"(?i)(delivered|returned|levering)[ _]?[12](?![^\W_])", r"\1_T1", text)
    text = re.sub(r"(?<![\d.])([12]\.8\.)[1-6](?![\d.])", r"\g<1>0", text)
    shorter = re.sub(r"[^\W_]+", lambda word: "" if TARIFF_PERIOD.has(plain(word[0])) else word[0], text)
    if shorter == text:
        return text
    return re.sub(r"([ _])[-_ /]+", r"\1", re.sub(r"[(\[][-_ /]*[)\]]", "", shorter)).strip("-_ /")


def _stem(name: str) -> set[str]:
    return {word for word in words(without_tariff_period(name)) if not re.fullmatch(r"[km]?wh?", word)}


def are_like_named(one: str, other: str, by_direction: bool) -> bool:
    """Whether two series may be registers of one meter: but for a tariff period, one name is part of the other.

    With `by_direction` it is enough that both are imports, or both exports.
    """
    exports = {EXPORT.found_in(name) or bool(re.search(r"\b2\.(8|29)\.", name)) for name in (one, other)}
    if len(exports) > 1:
        return False
    if by_direction and (True in exports or (IMPORT.found_in(one) and IMPORT.found_in(other))):
        return True
    has_period = any(without_tariff_period(name) != name for name in (one, other))
    return has_period and (_stem(one) <= _stem(other) or _stem(other) <= _stem(one))


def role(header: str) -> str | None:
    """Whether a header says "start" or "end"."""
    # In the middle of a name a short word is something else, as in "Data do consumo".
    tokens = words(re.sub(r"[(\[].*", "", header) or header)
    telling = [word for word in words(header) if len(word) > 2 or word in (*tokens[:1], *tokens[-1:])]
    start, end = any(map(START.has, telling)), any(map(END.has, telling))
    return None if start == end else "start" if start else "end"


def key(name: str, example: str) -> str:
    """How to settle a question, both in a scenario and on the command line."""
    return f"`{name}: {example}` (--{name} {example})"


def listed(names: list[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
