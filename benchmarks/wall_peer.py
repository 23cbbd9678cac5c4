"""The gravity wall in OpenTURNS' terms."""

import openturns as ot

import geobeta as gb

STATICS = """
    var f := phi*pi_/180; var d := delta_w*pi_/180; var t := atan(b3/6); var b := b1 + b2 + b3;
    var ka := cos(f - t)^2/(cos(t)^2*cos(d + t)
        *(1 + sqrt(sin(f + d)*sin(f)/(cos(d + t)*cos(t))))^2);
    var p := 18*ka*weight; var v := p*sin(d + t);
    var r := 24*(b1*(6 + s)/2 + 6*b2 + 3*b3) + v;
    var m := 24*(b1^2*(6 - s)/3 + b1^2*s/2 + 6*b2*(b1 + b2/2) + 3*b3*(b1 + b2 + b3/3))
        + v*(b - b3/3) - 2*p*cos(d + t);
"""
"""From b1, b2, b3 and the toe's height s: the thrust p, the base's width b, the vertical force r
and the net moment m about the toe."""


def input_names(study: gb.Study) -> list[str]:
    """The variables' names; `gamma` is a function there."""
    return [name.replace("gamma", "weight") for name in study.variables]


def joint_law(study: gb.Study) -> ot.Distribution:
    """The wall's six variables."""
    names, laws = list(study.variables), []
    for each in study.variables.values():
        normal = each.distribution == "normal"
        laws.append(
            ot.Normal(each.mean, each.std)
            if normal
            else ot.LogNormalMuSigma(each.mean, each.std).getDistribution()
        )
    matrix = ot.CorrelationMatrix(len(names))
    for first, second, coefficient in study.correlation.pairs:
        matrix[names.index(first), names.index(second)] = coefficient
    return ot.JointDistribution(laws, ot.NormalCopula(matrix))
