"""Base tables and improvement scales in the Society of Actuaries' XTbML."""

import re
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import xarray as xr

from mortss.actuarial.standard_tables import SCALE

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_AXES = {"age": ("Age", "3", "Age"), "year": ("Year", "2", "Ordinal Date")}


def xtbml(table: xr.DataArray, description: str) -> bytes:
    table, root = table.transpose("age", ...), Element("XTbML")
    title = table.attrs.get("title") or str(table.name)
    about = _add(
        root, "ContentClassification", TableIdentity=0, ProviderDomain="", ProviderName="mortss", TableReference=""
    )
    code, kind = ("22", "Projection Scale") if table.name == SCALE else ("84", "Population Mortality")
    SubElement(about, "ContentType", tc=code).text = kind
    _fill(about, TableName=title, TableDescription=description, Comments=description, KeyWord=kind)
    meta = _add(body := SubElement(root, "Table"), "MetaData", ScalingFactor=0)
    SubElement(meta, "DataType", tc="2").text = "Floating Point"
    _fill(meta, Nation="", TableDescription=description)
    for axis in table.dims:
        (name, code, kind), labels = _AXES[str(axis)], table[axis].values
        SubElement(own := SubElement(meta, "AxisDef", id=name), "ScaleType", tc=code).text = kind
        _fill(own, AxisName=name, MinScaleValue=labels[0], MaxScaleValue=labels[-1], Increment=1)
    values = SubElement(body, "Values")
    for row in table if table.ndim == 2 else [table]:
        parent = SubElement(SubElement(values, "Axis", t=str(row["age"].item())) if table.ndim == 2 else values, "Axis")
        for label, value in zip(row[row.dims[0]].values.tolist(), row.values.tolist(), strict=True):
            SubElement(parent, "Y", t=str(label)).text = repr(value) if value == value else ""
    indent(root)
    return tostring(root, "utf-8", xml_declaration=True)


def _add(parent: Element, tag: str, **children: Any) -> Element:
    _fill(element := SubElement(parent, tag), **children)
    return element


def _fill(parent: Element, **children: Any) -> None:
    for tag, text in children.items():
        SubElement(parent, tag).text = _NOT_XML.sub("\ufffd", str(text))
