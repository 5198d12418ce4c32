"""The names and values that `set` takes."""

from verify.syntax.source import Sources, suggest
from verify.syntax.tree import Tree

_BOOLEAN = ("true", "false")
_NUMBER, _STRING = "a number", "a string"
_APPLICATION = ("instantiate", "full", "none", "discard")
_SWITCHES = """abbreviateClauses abbreviateDerivation allowDiffPatterns color displayDerivation
    eqInNames expandIfTermsToTerms expandSimplifyIfCst explainDerivation featureDepth featureEvents
    featureFuns featureNames featurePredicates featureTables featureWidth inductionLemmas
    inductionQueries interactiveSwapping movelet movenew preciseLetExpand privateCommOnPublicTerms
    reconstructDerivation rejectChoiceTrueFalse rejectNoSimplif removeEventsForLemma
    removeUselessClausesBeforeDisplay simpEqAll simplifyDerivation stopTerm traceBacktracking
    unifyDerivation verboseBase verboseCompleted verboseDestructors verboseEq verboseGoalReachable
    verboseLemmas verboseRedundant verboseRules verboseStatistics verboseTerm""".split()
VALUES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(_SWITCHES, _BOOLEAN),
    "attacker": ("active", "passive"),
    "ignoreTypes": (*_BOOLEAN, "all", "none", "attacker"),
    "keyCompromise": ("none", "approx", "strict"),
    "maxDepth": ("none", _NUMBER),
    "maxHyp": ("none", _NUMBER),
    "nounifIgnoreAFewTimes": ("none", "auto", "all"),
    "nounifIgnoreNtimes": (_NUMBER,),
    "preciseActions": (*_BOOLEAN, "trueWithoutArgsInNames"),
    "predicatesImplementable": ("check", "nocheck"),
    "reconstructTrace": (*_BOOLEAN, _NUMBER),
    "redundancyElim": ("best", "simple", "no"),
    "redundantHypElim": (*_BOOLEAN, "beginOnly"),
    "saturationApplication": _APPLICATION,
    "selFun": ("TermMaxsize", "Term", "NounifsetMaxsize", "Nounifset"),
    "simplifyProcess": (*_BOOLEAN, "interactive"),
    "swapping": (_STRING,),
    "symbOrder": (_STRING,),
    "traceDisplay": ("short", "long", "none"),
    "verboseClauses": ("none", "explained", "short"),
    "verificationApplication": _APPLICATION,
}


def check_settings(sources: Sources, declarations: list[Tree]) -> dict[str, str]:
    """Settings hold for the whole model wherever they stand, and the last one wins."""
    settings = {}
    for name, written in (tree.parts for tree in declarations if tree.kind == "set"):
        allowed, value = VALUES.get(name.text), written.text
        if allowed is None:
            hint = suggest(name.text, VALUES)
            raise sources.error(name.at, f"there is no setting `{name.text}`", hint)
        if _STRING in allowed and value[0].isalpha():  # a word and a string are the same
            value = f'"{value}"'
        elif _STRING not in allowed and value[0] == '"' and value[1:-1].isalpha():
            value = value[1:-1]
        if "true" in allowed:
            value = {"yes": "true", "no": "false"}.get(value, value)
        sort = _STRING if value[0] == '"' else value if value[0].isalpha() else _NUMBER
        if sort not in allowed:
            raise sources.error(written.at, f"`{name.text}` takes one of: {', '.join(allowed)}")
        settings[name.text] = value
    return settings
