"""The names, in English and Spanish, under which columns are found without being named."""

ID = (
    "id", "code", "codigo", "cod", "geocodigo", "geoid", "gid", "fid", "objectid",
)  # fmt: skip
ZONE_ID = ("id", "zone_id", "zone", "zona", "id_zona", "cod_zona", *ID[1:])
SITE_ID = ("id", "school_id", "site_id", "site", "urn", "rbd", "id_escuela", "cct", *ID[1:])
PLACE_ID = (*(name for name in SITE_ID if name not in ID[1:]), *ZONE_ID)
YEAR = ("year", "ano", "agno", "anio", "annee", "school_year")
BIRTHS = ("births", "nacimientos", "naissances", "nascimentos")
DWELLINGS = ("dwellings", "homes", "units", "viviendas", "logements", "moradias")
NAME = (
    "name", "school_name", "zone_name", "establishment_name", "nombre", "nom_rbd", "nom",
    "nombre_escuela", "establecimiento", "escuela", "colegio",
)  # fmt: skip
LONGITUDE = ("lon", "longitude", "long", "lng", "longitud")
LATITUDE = ("lat", "latitude", "latitud")
X = ("x", "easting", "este", "x_coord", "coord_x", "xcoord", "point_x", "utm_x")
Y = ("y", "northing", "norte", "y_coord", "coord_y", "ycoord", "point_y", "utm_y")
WKT = ("wkt", "geometry", "geom", "the_geom")
STUDENTS = ("students", "pupils", "children", "estudiantes", "alumnos", "escolares", "ninos")
ENROLMENT = (
    "enrolment", "enrollment", "roll", "number_of_pupils", "mat_total", "matricula", *STUDENTS,
)  # fmt: skip
TYPE = ("type", "tipo")
CAPACITY = ("capacity", "seats", "places", "school_capacity", "capacidad", "cupos", "plazas")
PERFORMANCE = ("performance", "desempeno", "rendimiento")
FEE = ("fee", "fees", "arancel")
MIN_CAPACITY = ("min_capacity", "capacidad_minima")
MAX_CAPACITY = ("max_capacity", "capacidad_maxima")
BOARD = ("board", "school_board", "bevoegd_gezag", "rut_sostenedor")
LOCKED = ("locked", "bloqueado")
ALLOWED_TYPES = ("allowed_types", "tipos_permitidos")
ROAD_CLASS = (
    "highway",
    "fclass",
    "mtfcc",
    "road_function",
    "road_classification",
    "road_class",
    "link_type",
    "class",
    "clase",
    "tipo_via",
)
SPEED = ("speed_kph", "speed_mph", "speed", "speed_ab", "velocidad", "maxspeed")
DIRECTION = ("oneway", "one_way", "direction", "sentido")
SURFACE = ("surface", "superficie", "carpeta")

# For `init`, which shows its guesses and so may be bolder.
LIKE_AN_ID = r"(^|_)(id|code|cod|codigo|clave|key|kod|codice|rspo|uai)($|_)|cd$|^cod|nummer$"
LIKE_A_YEAR = r"year|jaar|jahr|annee|rentree|period|ciclo|date|datum|(^|_)(ano|anno|[saf]y|yr)($|_)"
LIKE_STUDENTS = r"student|pupil|child|alumn|estudiant|escolar|nin[oa]s|(age|edad)_?([5-9]|1\d)"
LIKE_PEOPLE = r"^pop|^pob|personas|habitantes|residents"
LIKE_A_ROLL = (
    r"enrol|roll|pupil|student|matric|alumn|aluno|alunni|iscritti|estudiant|estudant|eleves|"
    r"effectif|leerling|sch(u|ue)ler|uczni|ogrenci|siswa|murid|oppila|wanafunzi|tanulo|"
    r"(^|_)(elever|elevi|zaku|qt_mat_bas)($|_)|учащ|ученик|учнів|学生|學生|児童|生徒|학생|طلاب"
)
TOTAL = ("total", "totaal", "totale", "gesamt", "insgesamt", "ogolem", "razem", "всего")
INCOME_GROUPS = (("low", "medium", "high"), ("bajo", "medio", "alto"))
LIKE_A_RATIO = (
    r"ratio($|_)|%|percent|porcent|densi|teacher|docente|profesor|(^|_)"
    r"(rate|pct|perc|share|prop|per|por|avg|average|mean|median|tasa|index|change|growth)($|_)"
)
LIKE_A_SHARE = r"%|percent|porcent|pourcent|(^|_)(pct|perc|share|rate|proportion|tasa|taux)($|_)"
LIKE_A_SUBSET = (
    r"(^|_)(fsm|free|lunch|meals?|sen|special|disab\w*|repeat\w*|new|board\w*|indig\w*)($|_)"
)
BUDGET = ("budget", "total_budget", "school_budget", "presupuesto", "presupuesto_total")
LIKE_A_BUDGET = r"budget|funding|expenditure|spending|allocation|presupuest|gasto|orcamento"
REPAIRS = ("repairs", "repair_backlog", "repairs_backlog", "deferred_maintenance", "reparaciones")
LIKE_REPAIRS = r"repair|backlog|deferred|condition_need|reparacion"
CONDITION = ("condition", "condition_score", "condition_grade", "building_condition")
LIKE_A_CONDITION = (
    r"(^|_)(condition(?!_need)|fci|conservacion|estado_(del_)?edificio|condicion)($|_)"
)
LIKE_A_NEED = (
    r"low_?income|poverty|disadvantag|bilingu|special_?(need|ed)|disab|learner|premium|"
    r"vulnerab|prioritari|discapac|indigen|(^|_)(fsm|frl|frpl|lunch|meals?|sen|sped|iep|ell|eal|"
    r"esl|lep|nee)($|_)"
)
LIKE_A_KIND = r"faith|religio|denomina|confesion|language|idioma|lengua|(^|_)(kind|medium)$"
LIKE_A_SETTING = r"rural|urban|locale|depriv|quintil|decil|margina|(^|_)(area|setting|title_?i)$"
LIKE_A_PART = (
    r"(?<![a-z])(boys?|girls?|(fe)?males?|hombres|mujeres|varones|[fmh]|"
    r"(grade|year|grado|class|g)_?(\d\d?|p?k))(?![a-z\d])"
)
"""What tells apart columns that add up to a whole."""
LIKE_A_STATUS = r"status|estado|estatus|situac|statut|funcionam|(^|_)(etat|state|stato|stan)($|_)"
_CLOSED = (
    r"closed|cerrad|clausur|inactiv|inativ|ferme|extint|paralis|suspend|desativ|fechad|encerrad|"
    r"geschlossen|aufgelost|gesloten|opgeheven|chius[ao]|soppress|zlikwid|zamkni|nedlag|закрыт"
)
NOT_OPEN = (
    rf"(\d+\W*_?)?((temporarily|permanently|school|escola|escuela|ecole)_)?({_CLOSED}|baja|"
    r"(en_)?receso|proposed|future|pending|planned|a_ouvrir|merged|non\W?_?(operat|funct))"
)
SAYS_CLOSED = rf"(\w+_){{0,2}}({_CLOSED})"
SAYS_OPEN = (
    r"(^|_)(open|activ[aeo]?|ativ[ao]|atividade|operat\w+|funciona\w+|abiert[ao]|abert[ao]|"
    r"ouverte?|geoffnet|aktiv\w*|in_betrieb|actief|attiv[ao]|apert[ao]|czynn[ay]|действ\w+)($|_)"
)
"""In a column whose name says nothing, a status needs a value of each of these two kinds."""
LIKE_A_CLOSING_DATE = (
    r"clos(e|ed|ing|ure)($|_)|likwidac|fermeture|cierre|clausura|extincao|encerramento|"
    r"schliessung|auflosung|opheffing|sluiting|chiusura"
)
LIKE_A_SPECIAL_SCHOOL = (
    r"(^|_)(hospital(ari[ao]|ar)?|prison|carcel\w*|penitenciari[ao]|boarding|internado|"
    r"special|especial|speciaal|deaf|blind|sordos|ciegos|referral)($|_)"
)
OPEN_CODES = {"estado_estab": "1", "tp_situacao_funcionamento": "1"}
_PRIVATE = (
    r"privat|privad|prive|particular|independent|catholic|charter|concertad|paritari|niepubliczn|"
    r"freie[rn]?_trager|swasta|частн|non\W?_?(public|state|gov)"
)
SAYS_PRIVATE = rf"(\w+_){{0,2}}({_PRIVATE})"
SAYS_PUBLIC = (
    r"(\w+_){0,2}(publi[cq]|pubblic|government|state|statal|estatal|estadual|municipal|oficial|"
    r"offentlich|staatlich|negeri|государств)"
)
"""In a column whose name says nothing, a sector needs both a private and a public value."""
SECTORS = {
    "cod_depe2": r"[234]",
    "cod_depe": r"[345]",
    "tp_dependencia": r"4",
    "establishment_type_group": r".*independent.*",
    **dict.fromkeys(
        ("sector", "ownership", "owner", "control", "dependencia", "sostenimiento", "titularidad"),
        rf".*({_PRIVATE}).*",
    ),
}
"""Columns that say who runs a school, each with the values that mean not the planner."""
