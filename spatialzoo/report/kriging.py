"""The report of a change of support."""

from spatialzoo.draw.page import ZOOM, render
from spatialzoo.draw.views import Section, chart
from spatialzoo.evaluate.assessment import on_data_checks
from spatialzoo.kriging.result import Kriged
from spatialzoo.report.anisotropy import anisotropy_section
from spatialzoo.report.fit import convergence
from spatialzoo.report.methods import methods


def kriged_page(result: Kriged) -> str:
    schema, checks = result.source.schema, Section("Checks")
    if result.curve is not None and len(result.curve):
        caption = "Mean products of residuals. A fitted mean biases them below the model's curve."
        checks.views.append(chart("covariance", result.curve, schema.projection.unit, caption=caption))
    if result.balance is not None:
        labels = "Mass balance", f"{schema.modelled}, as given", "Recovered from its parts"
        given, recovered = result.balance[["given", "recovered"]].to_numpy().T
        checks.views.append(
            chart("against", given, recovered, *labels, caption="Each source should lie on the line.")
        )
    verdict, (sources, predictions, *errors) = result.section("Verdict"), result.views()
    verdict.text.append(on_data_checks(result.findings, result.notes))
    verdict.views = [predictions]
    predictions.details = {
        x: result[x].to_numpy() for x in ("mean", "lower", "upper") if result[x].notna().any()
    }
    sections = [verdict, Section("Maps", [ZOOM], views=[sources, *errors])]
    if checks.views:
        sections.append(checks)
    if result.covariance and (result.source.are_points or not result.anisotropy.is_isotropic):
        rows = result.source.xy, result.source.y, result.source.x
        sections.append(anisotropy_section(result.anisotropy, *rows, schema.projection.unit))
    if result.posterior:
        sections.append(convergence(result.posterior, "The covariance's posterior"))
    how = [*result.section().text[: 1 + bool(result.covariance)]]
    how += ["Covariances were averaged over each support (Gotway and Young 2007)."] * bool(result.covariance)
    sections.append(methods({"Block GP": result.posterior} if result.posterior else {}, how))
    return render(f"Change of support for {schema.response}", sections)
