"""What a column's name says that it holds."""

import re

_GROUPS = "group|household|hh|hhid|family|village|cluster"
_LABELS = "name|surname|(first|last|full) ?name|mrn|zip|postcode|phone|index|row|infector|infected by"
_NUMBERED = (
    "case|patient|pat|person|subject|subj|participant|record|rec|study|sample|specimen|serial|line|obs|"
    f"hospital|nhs|admission|house|fam|{_GROUPS}|row"
)
IDENTIFIER = re.compile(
    rf"({_GROUPS}|{_LABELS})( (no|nr|number|code))?|(.* )?id|id .*"
    rf"|({_NUMBERED}) ?(id|no|nr|num|number|code|key)|(p|u|uu|gu)id"
    r"|no|nr|s n|s no|sl no|ssn|barcode|postal code|(.* )?((tele|cell)?phone|tel|mobile|fax)( (no|nr|number|\d))?"
)
MEASUREMENT = re.compile(
    r"(.* )?(age|years?|months?|weeks?|days?|weight|height|dose|score|count|size|income)( .*)?"
)
CODED = re.compile(r".* code|(room|bed|ward|site|clinic|school|class) ?(no|nr|num|number)")  # if in digits
REMARKS = re.compile(r"(.* )?(remarks?|comments?|notes?)")
DATED = re.compile(r"(.* )?(date|dob)( .*)?")
ONSET = re.compile(
    r".*\b(onset|fell ill|(symptoms?|illness) (date|day|start)|date (of )?(symptoms?|illness))\b.*"
)

# Groups that are often numbered afresh within larger ones, and those larger ones.
NESTED = [
    (
        re.compile(rf"(.* )?({inner})s? ?(id|no|nr|num|number|code)?"),
        re.compile(rf"(.* )?({outer}|site|cent(re|er))( ?(id|no|nr|num|number|code|name))?"),
    )
    for inner, outer in (
        (
            "household|hh|house|home|family|flat|dwelling|compound",
            "village|cluster|clinic|district|region|town|city|community|camp|block|building|area|zone|country|ward"
            "|county|province|street|study|team",
        ),
        ("class|classroom|form|section", "school|campus|grade"),
        (
            "place|room|bay|bed|cubicle|cabin|cell|dorm",
            "ward|(care ?)?unit|department|dept|station|floor|deck|wing|block|building|hospital|facility",
        ),
        ("ward|(care ?)?unit|floor|wing", "building|hospital|facility"),
        ("pen|cage|shed", "farm|herd|barn"),
    )
]
VENUE = re.compile(
    r"\b(school|primary|secondary|academy|college|university|nursery|kindergarten|workplace|employer|company|factory"
    r"|plant|office|church|mosque|temple|prison|shelter|hostel|barracks|(care|nursing) home|hall|hospital|clinic|ward"
    r"|department|(care)?unit|lounge|theatre|emergency|admissions|ed|er|icu|amu|cent(re|er)|site|village|farm|ship)s?\b"
)
NEGATION = re.compile(
    r"\b(no|not|non|none|out|outside|off|left|pre|other|another|unknown|discharged|to|from)\b"
)
PERSONAL = re.compile(r"(.* )?(sex|gender|age|role|index|case|status|outcome|relation(ship)?)( .*)?")


def name_words(name: str) -> str:
    """A column's name as plain words: "onsetDate" and "Onset_date" are both "onset date"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
