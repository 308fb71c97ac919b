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
LIKE_AN_ID = r"(^|_)(id|code|cod|codigo|clave|key)($|_)|cd$|^cod"
LIKE_STUDENTS = r"student|pupil|child|alumn|estudiant|escolar|nin[oa]s|(age|edad)_?([5-9]|1\d)"
LIKE_PEOPLE = r"^pop|^pob|personas|habitantes|residents"
LIKE_A_ROLL = r"enrol|roll|pupil|student|matric|alumn"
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
LIKE_A_STATUS = r"status|estado|estatus|situac|statut|(^|_)(etat|state)($|_)"
NOT_OPEN = (
    r"(\d+\W*_?)?((temporarily|permanently)_)?(closed|cerrad|clausur|inactiv|ferme|extint|paralis|"
    r"baja|(en_)?receso|proposed|future|pending|planned|a_ouvrir|merged|non\W?_?(operat|funct))"
)
LIKE_A_SPECIAL_SCHOOL = (
    r"(^|_)(hospital(ari[ao]|ar)?|prison|carcel\w*|penitenciari[ao]|boarding|internado|"
    r"special|especial|speciaal|deaf|blind|sordos|ciegos|referral)($|_)"
)
OPEN_CODES = {"estado_estab": "1", "tp_situacao_funcionamento": "1"}
SECTORS = {
    "cod_depe2": r"[234]",
    "cod_depe": r"[345]",
    "establishment_type_group": r".*independent.*",
    **dict.fromkeys(
        ("sector", "ownership", "owner", "control", "dependencia", "sostenimiento", "titularidad"),
        r".*(privat|privad|particular|independent|catholic|charter|concertad|non_?(public|state|gov)).*",
    ),
}
"""Columns that say who runs a school, each with the values that mean not the planner."""
