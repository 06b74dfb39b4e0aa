"""What the label of a row says: that it is a summary, that it may be one, or nothing."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from mlstats.io.numbers import flags, has_letters
from mlstats.io.raw import Column

TOTALS = (
    r"(?:sub|grand)?totals?|totale|totales|totaal|totalt|sum|summe|zwischensumme|gesamtsumme|somme|suma|soma|"
    r"summa|gesamt|insgesamt|gesamtergebnis|ergebnis|toplam|razem|celkem|összesen|yhteensä|итого|всего|"
    r"合計|合计|总计|小計|小计|합계"
)
_MEANS = (
    r"means?|averages?|avg|mittelwert|(?:klassen|gesamt)?durchschnitt|moyenne|media|média|promedio|"
    r"gemiddelde|ortalama|średnia|průměr|keskiarvo|medelvärde|gennemsnit|среднее|平均"
)
MEDIANS = r"median|médiane|mediana"
DEVIATIONS = r"sd|std\.? ?dev\.?|stdev|standard deviation|standardabweichung"
_WHOLES = r"overall|all|alle|pooled|combined|ensemble"
_WORDS = "|".join([TOTALS, _MEANS, MEDIANS, DEVIATIONS, _WHOLES])
_OTHERS = r"count|anzahl|n|min|max|minimum|maximum|var|product"  # also names and codes, if they stand alone
_FILLERS = (
    r"grand|sub|class|school|group|year|cohort|national|sample|pupils?|students?|schools|classes|scores?|"
    r"marks?|of|for|the|klasse|classe|de|la|général|générale|general|\w*\d\w*"
)
_APART = r"[\s:()_/.,-]"
_MENTION = rf"(?i)(?:^|{_APART})({_WORDS}|{_OTHERS})(?:$|{_APART})"
_FILLER = rf"(?:{_FILLERS}|{_WORDS})"
_PLAIN = re.compile(
    rf"(?i)(?:{_FILLER}{_APART}+){{0,3}}(?:{_WORDS})(?:{_APART}+{_FILLER}){{0,4}}"
    rf"{_APART}*(?:[:(].*)?|.* total:?"
)
_SUFFIX = re.compile(rf"(?i) (?:{TOTALS}|{_MEANS}|{MEDIANS}|{DEVIATIONS}|count|anzahl|min|max)")
_LONGEST = 80  # characters of a label


def word_in(label: str) -> str:
    """The word such as "total" that a label has."""
    found = re.search(_MENTION, label)
    return found[1].casefold() if found else ""


def is_plain(label: str) -> bool:
    """Whether a label names nothing but a summary, as "Class average" does and "All Saints" does not."""
    return bool(_PLAIN.fullmatch(label.strip()))


def extends(label: str, above: str) -> bool:
    """Whether a label is that of the row above and then a statistic, as Excel's Subtotal writes it."""
    return bool(above) and label.startswith(above) and bool(_SUFFIX.fullmatch(label, len(above)))


def is_text(column: Column) -> bool:
    """Whether a column is stored as text."""
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def worded(column: Column) -> list[str]:
    """The labels of a column that have such a word. Numbers and ids such as P17 are passed over unmatched."""
    if not is_text(column) or not has_letters(column):
        return []
    if len(column[:1_000].unique()) > 100:  # perhaps numbers or ids, which take long to tell apart
        numeral = pc.and_(pc.less(column, "A"), pc.invert(pc.match_substring(column, " ")))
        code = pc.and_(pc.ascii_is_alnum(column), pc.invert(pc.ascii_is_alpha(column)))
        column = column.filter(pc.invert(pc.or_(numeral, code)))
    labels = column.unique()
    found = flags(pc.match_substring_regex(labels, _MENTION)) & flags(
        pc.less_equal(pc.utf8_length(labels), _LONGEST)
    )
    return labels.filter(pa.array(found)).to_pylist()
