/* Observations from JSON. */
#include "api/filter/reading.h"

#include "api/filter/matrix.h"
#include "api/format/date.h"
#include "api/format/number.h"

static const char *const PART_NAMES[PART_COUNT] = {"z", "t", "u", "dt", "F", "H", "Q", "R"};

reading_part reading_part_of(span key)
{
    bool one_letter = key.size == strlen("\"z\"");
    for (reading_part part = 0; part < PART_COUNT; part++) {
        const char *name = PART_NAMES[part];
        if (one_letter ? key.data[1] == name[0] && name[1] == '\0' : scan_text_is(key, name)) {
            return part;
        }
    }
    return PART_COUNT;
}

span reading_split(span object, const char *except, reading_parts *parts)
{
    for (scan_walk at = scan_enter(object); scan_next(&at);) {
        reading_part part = reading_part_of(at.key);
        if (part != PART_COUNT) {
            parts->of[part] = at.value;
        } else if (!except || !scan_text_is(at.key, except)) {
            return at.key;
        }
    }
    return (span){0};
}

bool reading_refuse_member(scope *scope, span key)
{
    const char *name = scan_text(scope, key);
    return name && refuse(scope, HTTP_INVALID, name,
                          "an observation has no member \"%.60s\"; it takes z, t, u, dt, F, H, Q "
                          "and R",
                          name);
}

reading_parts reading_parts_given(const options *options)
{
    reading_parts parts;
    for (reading_part part = 0; part < PART_COUNT; part++) {
        parts.of[part] = option_get(options, PART_NAMES[part])->json;
    }
    return parts;
}

bool reading_parser_open(reading_parser *parser, scope *scope, const filter_definition *definition,
                         const options *options)
{
    const lt_system *system = &definition->filter.system;
    *parser = (reading_parser){scope, definition};
    if (options && option_given(options, "time_unit")) {
        parser->ticks = pow(1000, option_number(options, "time_unit"));
    }
    parser->date_format = options ? option_text(options, "date_format") : NULL;
    parser->z = LT_ARRAY(&scope->arena, double, system->measurements + system->controls);
    parser->u = parser->z ? parser->z + system->measurements : NULL;
    return parser->z != NULL;
}

static bool is_given(span value)
{
    return value.data && scan_type_of(value) != SCAN_NULL;
}

static int excerpt_length(span value)
{
    const size_t most = 40;
    return (int)lt_min(value.size, most);
}

/* NaN for null. */
static bool number_read(scope *scope, span value, const char *field, double *number)
{
    scan_type type = scan_type_of(value);
    *number = type == SCAN_NUMBER || type == SCAN_NULL ? scan_number(value) : INFINITY;
    return !isinf(*number) ||
           refuse(scope, HTTP_INVALID, field, "%s holds %.*s, which is not a finite number", field,
                  excerpt_length(value), value.data);
}

/* The item of a list of one; any other value as it is. */
static span unwrapped(span value)
{
    if (scan_type_of(value) != SCAN_LIST || scan_count(value) != 1) {
        return value;
    }
    scan_walk only = scan_enter(value);
    scan_next(&only);
    return only.value;
}

/* A list or a column of `count` numbers, or for one the number itself. */
static bool vector_read(scope *scope, span value, const char *field, double *numbers, size_t count)
{
    size_t found = 0;
    if (scan_type_of(value) != SCAN_LIST) {
        found = 1;
        if (!number_read(scope, value, field, numbers)) {
            return false;
        }
    } else {
        for (scan_walk at = scan_enter(value); scan_next(&at); found++) {
            if (found < count && !number_read(scope, unwrapped(at.value), field, &numbers[found])) {
                return false;
            }
        }
    }
    return found == count ||
           refuse(scope, HTTP_INVALID, field, "%s has %zu number%s, but this filter takes %zu",
                  field, found, found == 1 ? "" : "s", count);
}

bool reading_symbol(reading_parser *parser, const char *symbol, double *place)
{
    const filter_definition *definition = parser->definition;
    size_t found = name_index_find(&definition->symbol_index, span_of(symbol));
    if (found < definition->symbol_count) {
        *place = found;
        return true;
    }
    return refuse(parser->scope, HTTP_INVALID, "z",
                  "unknown symbol \"%.60s\"; this filter knows %zu, such as \"%.60s\"", symbol,
                  definition->symbol_count, definition->symbols[0]);
}

/* A number stands for the symbol that spells it. */
static bool symbol_read(reading_parser *parser, span value, double *place)
{
    value = unwrapped(value);
    char spelt[4 * NUMBER_TEXT_SIZE];
    const char *symbol = spelt;
    switch (scan_type_of(value)) {
    case SCAN_NULL:
        *place = NAN;
        return true;
    case SCAN_TEXT:
        if (value.size < sizeof spelt) {
            spelt[scan_unescape(value, spelt)] = '\0';
        } else {
            symbol = scan_text(parser->scope, value);
        }
        break;
    case SCAN_FLAG:
        symbol = scan_number(value) != 0 ? "true" : "false";
        break;
    case SCAN_NUMBER:
        if (!number_read(parser->scope, value, "z", place)) {
            return false;
        }
        number_print(*place, spelt);
        break;
    default:
        return refuse(parser->scope, HTTP_INVALID, "z", "z must be one symbol, or null");
    }
    return symbol && reading_symbol(parser, symbol, place);
}

size_t measurement_place(const filter_definition *definition, const char *name)
{
    return name_index_find(&definition->measurement_index, span_of(name));
}

size_t measurement_place_of_key(const filter_definition *definition, span key)
{
    char name[LONGEST_COMPONENT_NAME * sizeof "\\u0000"];
    if (key.size > sizeof name) {
        return definition->filter.system.measurements;
    }
    return name_index_find(&definition->measurement_index, (span){name, scan_unescape(key, name)});
}

static bool measurement_refuse(reading_parser *parser, span key)
{
    const filter_definition *definition = parser->definition;
    const char *name = scan_text(parser->scope, key);
    suggestion nearest = {0};
    for (size_t i = 0; name && i < definition->filter.system.measurements; i++) {
        suggestion_offer(&nearest, name, definition->measurements[i]);
    }
    return name &&
           refuse(parser->scope, HTTP_INVALID, "z",
                  "z names \"%.60s\", which is not a measurement of this filter, as \"%s\" is",
                  name, nearest.best ? nearest.best : definition->measurements[0]);
}

static bool named_read(reading_parser *parser, span object)
{
    const filter_definition *definition = parser->definition;
    for (scan_walk at = scan_enter(object); scan_next(&at);) {
        size_t place = measurement_place_of_key(definition, at.key);
        if (place == definition->filter.system.measurements) {
            return measurement_refuse(parser, at.key);
        }
        if (!(definition->symbols ? symbol_read(parser, at.value, &parser->z[place])
                                  : number_read(parser->scope, at.value, "z", &parser->z[place]))) {
            return false;
        }
    }
    return true;
}

static bool measurements_read(reading_parser *parser, span value)
{
    size_t m = parser->definition->filter.system.measurements;
    if (!is_given(value) || scan_type_of(value) == SCAN_OBJECT) {
        for (size_t i = 0; i < m; i++) {
            parser->z[i] = NAN;
        }
        return !is_given(value) || named_read(parser, value);
    }
    return parser->definition->symbols ? symbol_read(parser, value, parser->z)
                                       : vector_read(parser->scope, value, "z", parser->z, m);
}

static bool control_read(reading_parser *parser, span value, lt_observation *observation)
{
    size_t controls = parser->definition->filter.system.controls;
    if (controls == 0) {
        return refuse(parser->scope, HTTP_INVALID, "u",
                      "this filter takes no control u: its definition has no B, and no expression "
                      "that uses u");
    }
    observation->u = parser->u;
    return vector_read(parser->scope, value, "u", parser->u, controls) &&
           (lt_all_finite(parser->u, controls) ||
            refuse(parser->scope, HTTP_INVALID, "u", "u cannot have missing components"));
}

static bool date_read(reading_parser *parser, span text, double *t)
{
    if (parser->date_format) {
        return date_parse_format(text, parser->date_format, t) ||
               refuse(parser->scope, HTTP_INVALID, "t",
                      "t is \"%.*s\", which does not fit the date_format %.40s",
                      excerpt_length(text), text.data, parser->date_format);
    }
    return date_parse(text, t, NULL) ||
           refuse(parser->scope, HTTP_INVALID, "t",
                  "t is \"%.*s\", which is not a number or a date such as 2024-01-31T12:00:00Z; "
                  "where day and month are in doubt, give date_format",
                  excerpt_length(text), text.data);
}

static bool time_read(reading_parser *parser, span value, reading *reading)
{
    double *t = &reading->observation.t;
    span text = value;
    bool quoted = scan_type_of(value) == SCAN_TEXT;
    if (quoted) {
        const char *plain =
            memchr(value.data, '\\', value.size) ? scan_text(parser->scope, value) : NULL;
        text = plain ? span_of(plain) : (span){value.data + 1, value.size - 2};
    }
    if (parser->date_format || (quoted && !number_parse(text, t))) {
        reading->dated = true;
        return date_read(parser, text, t);
    }
    if (!quoted && !number_read(parser->scope, value, "t", t)) {
        return false;
    }
    reading->dated = parser->ticks > 0;
    *t /= reading->dated ? parser->ticks : 1;
    return true;
}

static bool override_read(reading_parser *parser, const reading_parts *parts, reading_part part,
                          lt_operator *matrix)
{
    span value = parts->of[part];
    if (!is_given(value)) {
        return true;
    }
    const lt_system *system = &parser->definition->filter.system;
    number_array array = {&parser->scalars[part], 1, 1};
    bool read = scan_type_of(value) == SCAN_NUMBER
                    ? number_read(parser->scope, value, PART_NAMES[part], &parser->scalars[part])
                    : scan_array(parser->scope, value, PART_NAMES[part], false, &array);
    if (read) {
        *matrix = matrix_view(&array, part == PART_Q || part == PART_R ? FLAT_DIAGONAL : FLAT_ROW,
                              part == PART_R ? system->measurements : system->states);
    }
    return read;
}

bool reading_parse(reading_parser *parser, const reading_parts *parts, reading *reading)
{
    const span *of = parts->of;
    lt_observation *observation = &reading->observation;
    *observation = (lt_observation){.z = parser->z, .t = NAN, .dt = NAN};
    reading->dated = false;
    return measurements_read(parser, of[PART_Z]) &&
           (!is_given(of[PART_T]) || time_read(parser, of[PART_T], reading)) &&
           (!is_given(of[PART_U]) || control_read(parser, of[PART_U], observation)) &&
           (!of[PART_DT].data || number_read(parser->scope, of[PART_DT], "dt", &observation->dt)) &&
           override_read(parser, parts, PART_F, &observation->F) &&
           override_read(parser, parts, PART_H, &observation->H) &&
           override_read(parser, parts, PART_Q, &observation->Q) &&
           override_read(parser, parts, PART_R, &observation->R);
}
