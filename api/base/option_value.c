#include "api/base/option_value.h"

#include <strings.h>

#include "api/format/emit.h"
#include "api/format/number.h"

#define LARGEST_COUNT 9007199254740992.0 /* 2⁵³: above it a double skips whole numbers */

enum {
    QUOTED_SIZE = 60
};

static bool refuse_value(scope *scope, const option_value *value, const char *wanted)
{
    const char *name = value->declared->name;
    return refuse(scope, HTTP_INVALID, name, "%s must be %s, not %.*s", name, wanted,
                  (int)lt_min(value->json.size, QUOTED_SIZE), value->json.data);
}

/* From a query's spelling */

static const char *flag_spelling(const char *text)
{
    static const char *const yes[] = {"true", "1", "yes", ""};
    static const char *const no[] = {"false", "0", "no"};
    for (size_t i = 0; i < LT_COUNT(yes); i++) {
        if (strcasecmp(text, yes[i]) == 0) {
            return "true";
        }
        if (i < LT_COUNT(no) && strcasecmp(text, no[i]) == 0) {
            return "false";
        }
    }
    return NULL;
}

/* A word that should be a number and is not goes on as text, for the type check to quote. */
static void emit_word(buffer *out, const char *word, bool numeric)
{
    double number = 0;
    if (numeric && number_parse(span_of(word + strspn(word, " ")), &number)) {
        emit_number(out, NULL, number);
    } else {
        emit_text(out, NULL, word);
    }
}

static void emit_words(scope *scope, buffer *out, const char *text, bool numeric)
{
    char *rest = lt_arena_text(&scope->arena, text, strlen(text));
    out->failed |= !rest;
    emit_list(out, NULL);
    while (rest) {
        emit_word(out, strsep(&rest, ","), numeric);
    }
    emit_list_end(out);
}

bool option_spelling_to_json(scope *scope, const option *declared, const char *text, span *json)
{
    option_type type = declared->type;
    bool listed = type == OPTION_COUNTS || type == OPTION_NUMBERS || type == OPTION_MATRIX ||
                  type == OPTION_NAMES || type == OPTION_JSON;
    bool numeric = type != OPTION_TEXT && type != OPTION_CHOICE && type != OPTION_NAMES;
    const char *flag = type == OPTION_FLAG ? flag_spelling(text) : NULL;
    if (flag || !text[0]) {
        *json = span_of(flag ? flag : "null");
        return true;
    }
    bool literal = strcmp(text, "true") == 0 || strcmp(text, "false") == 0 || text[0] == '"';
    if ((listed && text[0] == '[') || (type == OPTION_JSON && (text[0] == '{' || literal))) {
        return scan_check(scope, span_of(text), json) ||
               refuse(scope, HTTP_INVALID, declared->name, "%s: %s", declared->name,
                      scope->problem.detail);
    }
    buffer out = {0};
    if (listed && type != OPTION_JSON && strchr(text, ',')) {
        emit_words(scope, &out, text, numeric);
    } else {
        emit_word(&out, text, numeric);
    }
    *json = buffer_move(&out, &scope->arena);
    return json->data != NULL;
}

/* From JSON */

static bool check_range(scope *scope, const option *declared, double number)
{
    const char *name = declared->name;
    bool whole = declared->type == OPTION_COUNT || declared->type == OPTION_COUNTS;
    if (!isfinite(number) || (whole && number > LARGEST_COUNT)) {
        return refuse(scope, HTTP_INVALID, name, "%s is too large", name);
    }
    bool bounded = declared->min != 0 || declared->max != 0;
    if (bounded && (number < declared->min || (declared->above_min && number == declared->min))) {
        return refuse(scope, HTTP_INVALID, name, "%s must be %s %.15g, not %.15g", name,
                      declared->above_min ? "above" : "at least", declared->min, number);
    }
    if (bounded && number > declared->max) {
        return refuse(scope, HTTP_INVALID, name, "%s must be at most %.15g, not %.15g", name,
                      declared->max, number);
    }
    if (whole && (number < 0 || number != floor(number))) {
        return refuse(scope, HTTP_INVALID, name, "%s must be a whole number from 0, not %.15g",
                      name, number);
    }
    return true;
}

static bool parse_flag(scope *scope, option_value *value)
{
    if (scan_type_of(value->json) != SCAN_FLAG) {
        return refuse_value(scope, value, "true or false");
    }
    value->number = scan_number(value->json);
    return true;
}

static bool parse_number(scope *scope, option_value *value)
{
    if (scan_type_of(value->json) != SCAN_NUMBER) {
        return refuse_value(scope, value, "a number");
    }
    value->number = scan_number(value->json);
    return check_range(scope, value->declared, value->number);
}

static const char *read_text(scope *scope, const option_value *value, span json)
{
    scan_type type = scan_type_of(json);
    if (type == SCAN_NUMBER) {
        return lt_arena_text(&scope->arena, json.data, json.size);
    }
    if (type != SCAN_TEXT) {
        refuse_value(scope, value, "text");
        return NULL;
    }
    return scan_text(scope, json);
}

static bool parse_text(scope *scope, option_value *value)
{
    value->text = read_text(scope, value, value->json);
    return value->text != NULL;
}

static bool parse_choice(scope *scope, option_value *value)
{
    const char *choices = value->declared->choices;
    value->text = read_text(scope, value, value->json);
    value->number = 0;
    for (const char *at = choices; value->text && *at; value->number++) {
        span choice = {at, strcspn(at, "|")};
        if (span_is(choice, value->text)) {
            return true;
        }
        at += choice.size + (at[choice.size] == '|');
    }
    const char *wanted = scope_format(scope, "one of %s", choices);
    return wanted && refuse_value(scope, value, wanted);
}

static bool parse_array(scope *scope, option_value *value)
{
    const option *declared = value->declared;
    number_array *array = &value->array;
    if (!scan_array(scope, value->json, declared->name, false, array)) {
        return false;
    }
    if (array->rank > 1 && declared->type != OPTION_MATRIX) {
        return refuse_value(scope, value, "a number or a flat list of numbers");
    }
    for (size_t i = 0; i < array->rows * array->cols; i++) {
        if (!check_range(scope, declared, array->values[i])) {
            return false;
        }
    }
    return array->rows * array->cols > 0 || refuse_value(scope, value, "at least one number");
}

static bool parse_names(scope *scope, option_value *value)
{
    bool list = scan_type_of(value->json) == SCAN_LIST;
    value->name_count = list ? scan_count(value->json) : 1;
    const char **names = LT_ARRAY(&scope->arena, const char *, value->name_count);
    if (!names) {
        return false;
    }
    value->names = names;
    if (!list) {
        names[0] = read_text(scope, value, value->json);
        return names[0] != NULL;
    }
    for (scan_walk at = scan_enter(value->json); scan_next(&at); names++) {
        *names = read_text(scope, value, at.value);
        if (!*names) {
            return false;
        }
    }
    return true;
}

bool option_value_parse(scope *scope, option_value *value)
{
    static bool (*const parsers[])(struct scope *, option_value *) = {
        [OPTION_FLAG] = parse_flag,     [OPTION_COUNT] = parse_number,
        [OPTION_NUMBER] = parse_number, [OPTION_TEXT] = parse_text,
        [OPTION_CHOICE] = parse_choice, [OPTION_COUNTS] = parse_array,
        [OPTION_NUMBERS] = parse_array, [OPTION_MATRIX] = parse_array,
        [OPTION_NAMES] = parse_names,
    };
    option_type type = value->declared->type;
    return type == OPTION_JSON || parsers[type](scope, value);
}
