import pandas as pd
import pytest
from reading_helpers import labels, periods, read_quietly, read_text

from bayesmort.reading.labels import age_labels, dates, headers


@pytest.mark.parametrize(
    ("header", "month", "young", "old", "sexes"),
    [
        (
            "Année;Mois;Âge;Sexe;Nombre de décès",
            "août",
            "moins de 65 ans",
            "65 ans ou plus",
            "Femmes;Hommes;Ensemble",
        ),
        (
            "Año;Mes de defunción;Edad;Sexo;Defunciones",
            "Agosto",
            "De 0 a 64 años",
            "65 y más años",
            "Mujeres;Hombres;Ambos sexos",
        ),
        ("Año;Mes;Edad;Sexo;Fallecidos", "ago", "Menores de 65 años", "65 años o más", "M;H;Total"),
        (
            "Anno;Mese;Classe di età;Sesso;Decessi",
            "agosto",
            "fino a 64 anni",
            "65 anni e più",
            "femmine;maschi;totale",
        ),
        (
            "Jaar;Maand;Leeftijd;Geslacht;Overledenen (aantal)",
            "augustus",
            "0 tot 65 jaar",
            "65 jaar of ouder",
            "Vrouwen;Mannen;Totaal mannen en vrouwen",
        ),
        ("år;månad;ålder;kön;Antal döda", "augusti", "0-64 år", "65+ år", "kvinnor;män;totalt"),
        (
            "år;måned;alder;kjønn;Døde",
            "august",
            "0-64 år",
            "65 år eller eldre",
            "Kvinner;Menn;Begge kjønn",
        ),
        ("År;Måned;Alder;Køn;Dødsfald", "aug", "0-64 år", "65 år og derover", "Kvinder;Mænd;I alt"),
        (
            "Vuosi;Kuukausi;Ikä;Sukupuoli;Kuolleet",
            "Elokuu",
            "- 64",
            "65 -",
            "Naiset;Miehet;Yhteensä",
        ),
        ("Ár;Mánuður;Aldur;Kyn;Dánir", "ágúst", "0-64 ára", "65 ára og eldri", "Konur;Karlar;Alls"),
    ],
)
def test_languages(tmp_path, header, month, young, old, sexes):
    rows = [
        f"2020;{month};{age};{sex};{count * factor}"
        for age, factor in ((young, 1), (old, 10))
        for sex, count in zip(sexes.split(";"), (1, 2, 3), strict=True)
    ]
    data = read_text(tmp_path, " / ".join([header, *rows]))
    assert (periods(data), labels(data, "age")) == (["2020-08"], ["0-64", "65+"])
    assert data.deaths.values.tolist() == [[[1, 2], [10, 20]]]


@pytest.mark.parametrize(
    ("header", "role"),
    [
        ("Total Number of Deaths Registered in Week (2009P)", "deaths"),
        ("07995: Døde, etter kjønn, alder og uke", "deaths"),
        ("Cumulative deaths", "cumulative"),
        ("Deaths (cumulative)", "cumulative"),
        ("Week of death", "week"),
        ("Residence State", "region"),
        ("Five-Year Age Groups", "age"),
        ("Average number of deaths", None),
        ("COVID deaths", None),
        ("Deaths by suicide", None),
        ("Deaths (per 100,000)", None),
        ("Deaths (expected)", None),
        ("deaths_85", None),
        ("Year of birth", None),
        ("Place of death", None),
    ],
)
def test_headers(header, role):
    assert headers.role(header) == role


@pytest.mark.parametrize(
    ("label", "start"),
    [
        ("2020U02", "2020-01-06"),
        ("2020SM02", "2020-01-06"),
        ("KALW-202002", "2020-01-06"),
        ("2020 Week 02 ending January 11, 2020 (provisional)", "2020-01-06"),
        ("2020MM03", "2020-03-01"),
        ("2020 2e kwartaal*", "2020-04-01"),
        ("1 de julio de 2020", "2020-07-01"),
        ("1er janvier 2020", "2020-01-01"),
    ],
)
def test_periods(label, start):
    assert str(dates.parse(label).start) == start


def test_what_is_no_period_or_age():
    assert dates.parse("2020 (January to June)") is None
    assert [age_labels.band(x) for x in ("-1", "1.5", "Median age", "3 months")] == [None] * 4


@pytest.mark.parametrize(
    "header", ["Population on 1 January", "Population au 1er janvier", "Bevolking op 1 januari"]
)
def test_a_population_on_a_day_of_the_year(header):
    people = read_quietly(pd.DataFrame({"year": [2019, 2020], header: [5000, 5100]}))
    assert people.population.sel(date="2020-01-01") == 5100
