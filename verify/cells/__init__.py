"""Memory cells: private channels that hold one numbered message, and the axioms that they give.

It uses only `model`. docs/models/interfaces.md says why the axioms hold.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from verify import model as m


@dataclass
class Derived:
    groups: list[m.Group] = field(default_factory=list)
    hints: list[m.Hint] = field(default_factory=list)
    declarations: list[str] = field(default_factory=list)  # both, in ProVerif's syntax
    refusals: list[str] = field(default_factory=list)  # why a channel is no cell


def strengthen(model: m.Model) -> m.Model:
    """The model with its cells' axioms, or the model itself if there are none."""
    derived = derive(model)
    if not derived.groups:
        return model
    return replace(model, groups=derived.groups + model.groups, hints=model.hints + derived.hints)


def derive(model: m.Model) -> Derived:
    derived = Derived()
    if not any(f.kind == "event" and "nat" in f.arguments for f in model.functions):
        return derived
    from verify.cells import axioms, discipline

    survey, cells = discipline.Survey(model), []
    for cell in survey.candidates():
        try:
            survey.check(cell)
            cells.append(cell)
        except discipline.Broken as cause:
            if survey.is_named_by_an_event(cell.name):  # so it was probably meant as one
                derived.refusals.append(f"`{cell.name.name}` is not a memory cell: {cause}")
    writer, used = axioms.Writer(survey), set()
    for each, claim in writer.axioms([*axioms.numbered(survey, cells)], _asked_about(model)):
        used.update(each.cells)
        variables: dict[m.Var, None] = {}
        premises = " && ".join(axioms.source(fact, variables) for fact in claim.premises)
        conclusion = axioms.source(claim.conclusion, variables)
        label = f"memory cell of {each.event.name}"
        statement = m.Statement(claim, f"{premises} ==> {conclusion}", each.event.place, label)
        # Splitting cases while saturating would not end.
        options = ["noneSat"] if len(claim.premises) > 1 else []
        derived.groups.append(m.Group("axiom", (statement,), frozenset(options), derived=True))
        declared = ", ".join(f"{variable.name}: {variable.type}" for variable in variables)
        ending = "".join(f" [{option}]" for option in options)
        derived.declarations.append(f"axiom {declared};\n  {premises} ==>\n  {conclusion}{ending}.")
    # A model with hints of its own about channels has said how it wants them searched.
    if not any(hint.fact.kind == "mess" for hint in model.hints):
        for hint, text in (writer.hint(cell) for cell in cells if cell in used):
            derived.hints.append(hint)
            derived.declarations += [text] * (text not in derived.declarations)
    return derived


def _asked_about(model: m.Model) -> set[m.Function]:
    waiting: list[m.Formula] = []
    for group in model.groups:
        for statement in group.statements if group.kind in ("query", "lemma") else ():
            if isinstance(claim := statement.claim, m.Correspondence):
                waiting += [*claim.premises, claim.conclusion]
    found: set[m.Function] = set()
    for formula in waiting:
        if isinstance(formula, m.All | m.Either):
            waiting += formula.parts
        elif isinstance(formula, m.Nested):
            waiting += [formula.event, formula.conclusion]
        elif isinstance(formula, m.Fact) and formula.kind == "event":
            found.update(arg.function for arg in formula.args if isinstance(arg, m.App))
    return found
