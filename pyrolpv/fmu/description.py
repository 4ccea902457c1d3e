"""The XML files of an FMU."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from pyrolpv import __version__
from pyrolpv.fmu.variables import Variable

_ROLES = {
    "input": {"causality": "input"},
    "output": {"causality": "output"},
    "tunable": {"causality": "parameter", "variability": "tunable"},
    "fixed": {"causality": "parameter", "variability": "fixed"},
    "time": {"causality": "independent"},
}


def files(
    version: int,
    identifier: str,
    token: str,
    kind: str,
    dt: float,
    variables: Sequence[Variable],
    sources: Sequence[str],
) -> dict[str, bytes]:
    """Each by its path in the archive. `sources` are the files to compile."""
    root = Element(
        "fmiModelDescription",
        {"guid" if version == 2 else "instantiationToken": token},
        fmiVersion=f"{version}.0",
        modelName=identifier,
        description=f"Discrete-time LPV {kind} with a sample time of {dt:g}",
        generationTool=f"pyrolpv {__version__}",
        variableNamingConvention="flat",
    )
    interface = SubElement(
        root,
        "CoSimulation",
        modelIdentifier=identifier,
        canHandleVariableCommunicationStepSize="true",
    )
    SubElement(root, "DefaultExperiment", startTime="0", stopTime=repr(500 * dt), stepSize=repr(dt))
    listed, structure = SubElement(root, "ModelVariables"), SubElement(root, "ModelStructure")
    if version == 2:
        interface.attrib |= dict.fromkeys(
            ["canNotUseMemoryManagementFunctions", "canGetAndSetFMUstate", "canSerializeFMUstate"],
            "true",
        )
        _list_sources(SubElement(interface, "SourceFiles"), "File", sources)
        _variables_2(listed, structure, variables)
        return {"modelDescription.xml": _text(root)}
    interface.attrib |= dict.fromkeys(["canGetAndSetFMUState", "canSerializeFMUState"], "true")
    interface.set("fixedInternalStepSize", repr(dt))
    _variables_3(listed, structure, variables)
    build = Element("fmiBuildDescription", fmiVersion="3.0")
    configuration = SubElement(build, "BuildConfiguration", modelIdentifier=identifier)
    _list_sources(SubElement(configuration, "SourceFileSet", language="C99"), "SourceFile", sources)
    return {"modelDescription.xml": _text(root), "sources/buildDescription.xml": _text(build)}


def _variables_2(listed: Element, structure: Element, variables: Sequence[Variable]) -> None:
    """FMI 2 counts variables from 1, and lists no parameter among an output's dependencies."""
    for place, variable in enumerate(variables):
        entry = SubElement(listed, "ScalarVariable", _attributes(place, variable))
        SubElement(entry, "Real", _start(variable))
    for tag, roles in ("Outputs", {"input"}), ("InitialUnknowns", {"input", "tunable", "fixed"}):
        unknowns = SubElement(structure, tag)
        for place, known in _dependencies(variables, roles).items():
            indices = " ".join(str(each + 1) for each in known)
            SubElement(unknowns, "Unknown", index=str(place + 1), dependencies=indices)


def _variables_3(listed: Element, structure: Element, variables: Sequence[Variable]) -> None:
    for place, variable in enumerate(variables):
        SubElement(listed, "Float64", _attributes(place, variable) | _start(variable))
    running = {"input", "tunable"}
    for tag, roles in ("Output", running), ("InitialUnknown", {*running, "fixed"}):
        for place, known in _dependencies(variables, roles).items():
            references = " ".join(map(str, known))
            SubElement(structure, tag, valueReference=str(place), dependencies=references)


def _attributes(place: int, variable: Variable) -> dict[str, str]:
    own = {"name": variable.name, "valueReference": str(place), "description": variable.description}
    return own | _ROLES[variable.role]


def _start(variable: Variable) -> dict[str, str]:
    return {} if variable.start is None else {"start": repr(variable.start)}


def _dependencies(variables: Sequence[Variable], roles: set[str]) -> dict[int, list[int]]:
    """For each output, the variables with those roles that act on it at once."""
    starts = [place for place, variable in enumerate(variables) if variable.role == "fixed"]
    return {
        place: [each for each in (*variable.direct, *starts) if variables[each].role in roles]
        for place, variable in enumerate(variables)
        if variable.role == "output"
    }


def _list_sources(parent: Element, tag: str, sources: Sequence[str]) -> None:
    parent.extend([Element(tag, name=name) for name in sources])


def _text(root: Element) -> bytes:
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n"
