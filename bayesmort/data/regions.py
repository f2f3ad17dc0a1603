"""The German states, with their official keys and other names."""

# In the order of their official keys, 01 to 16: name, abbreviation, NUTS code, English name.
STATE_NAMES = [
    ("Schleswig-Holstein", "SH", "DEF", "Schleswig-Holstein"),
    ("Hamburg", "HH", "DE6", "Hamburg"),
    ("Niedersachsen", "NI", "DE9", "Lower Saxony"),
    ("Bremen", "HB", "DE5", "Bremen"),
    ("Nordrhein-Westfalen", "NW", "DEA", "North Rhine-Westphalia"),
    ("Hessen", "HE", "DE7", "Hesse"),
    ("Rheinland-Pfalz", "RP", "DEB", "Rhineland-Palatinate"),
    ("Baden-Württemberg", "BW", "DE1", "Baden-Wurttemberg"),
    ("Bayern", "BY", "DE2", "Bavaria"),
    ("Saarland", "SL", "DEC", "Saarland"),
    ("Berlin", "BE", "DE3", "Berlin"),
    ("Brandenburg", "BB", "DE4", "Brandenburg"),
    ("Mecklenburg-Vorpommern", "MV", "DE8", "Mecklenburg-Western Pomerania"),
    ("Sachsen", "SN", "DED", "Saxony"),
    ("Sachsen-Anhalt", "ST", "DEE", "Saxony-Anhalt"),
    ("Thüringen", "TH", "DEG", "Thuringia"),
]
GERMAN_STATES = {f"{key:02d}": names[0] for key, names in enumerate(STATE_NAMES, start=1)}
