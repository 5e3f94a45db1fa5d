#include "api/base/options.h"

#include "api/base/option_value.h"
#include "api/format/emit.h"

static size_t set_size(const option_set *set)
{
    size_t size = 0;
    for (size_t g = 0; g < OPTION_GROUPS; g++) {
        for (const option *each = set->groups[g]; each && each->name; each++) {
            size++;
        }
    }
    return size;
}

const option *option_set_find(const option_set *set, const char *name)
{
    for (size_t g = 0; g < OPTION_GROUPS; g++) {
        for (const option *each = set->groups[g]; each && each->name; each++) {
            if (strcmp(each->name, name) == 0) {
                return each;
            }
        }
    }
    return NULL;
}

option_set option_set_join(option_set a, option_set b)
{
    size_t place = 0;
    for (size_t g = 0; g < OPTION_GROUPS; g++) {
        while (place < OPTION_GROUPS && a.groups[place]) {
            place++;
        }
        if (place < OPTION_GROUPS) {
            a.groups[place] = b.groups[g];
        }
    }
    return a;
}

static option_value *find_value(const options *read, const char *name)
{
    for (size_t i = 0; i < read->count; i++) {
        const char *known = read->values[i].declared->name;
        if (known[0] == name[0] && strcmp(known, name) == 0) {
            return &read->values[i];
        }
    }
    return NULL;
}

const option_value *option_get(const options *read, const char *name)
{
    static const option_value absent;
    const option_value *value = find_value(read, name);
    return value ? value : &absent;
}

/* The option that scikit-learn or hmmlearn call `name`, where spelling would not find it. */
static const char *find_synonym(const options *read, const char *name)
{
    static const char *const synonyms[][2] = {
        {"random_state", "seed"},     {"beta_loss", "loss"},
        {"dissimilarity", "metric"},  {"n_components", "n_clusters"},
        {"n_components", "n_states"}, {"n_clusters", "n_components"},
    };
    for (size_t i = 0; i < LT_COUNT(synonyms); i++) {
        if (strcmp(name, synonyms[i][0]) == 0 && find_value(read, synonyms[i][1])) {
            return synonyms[i][1];
        }
    }
    return NULL;
}

static bool refuse_unknown(scope *scope, const options *read, const char *name)
{
    suggestion nearest = {find_synonym(read, name)};
    for (size_t i = 0; i < read->count; i++) {
        suggestion_offer(&nearest, name, read->values[i].declared->name);
    }
    suggestion_offer(&nearest, name, "data");
    if (nearest.best && strcmp(nearest.best, name) != 0) {
        return refuse(scope, HTTP_INVALID, name, "unknown option \"%.60s\"; did you mean \"%s\"?",
                      name, nearest.best);
    }
    buffer known = {0};
    for (size_t i = 0; i < read->count; i++) {
        buffer_printf(&known, "%s%s", i ? ", " : "", read->values[i].declared->name);
    }
    const char *names = buffer_move(&known, &scope->arena).data;
    return names && refuse(scope, HTTP_INVALID, name, "unknown option \"%.60s\"; this takes %s",
                           name, names[0] ? names : "none");
}

/* `a` and `[a]` are one value, since a query cannot tell them apart. */
static span unwrap_single(span json)
{
    if (scan_type_of(json) != SCAN_LIST || scan_count(json) != 1) {
        return json;
    }
    scan_walk only = scan_enter(json);
    scan_next(&only);
    return only.value;
}

static bool asks_for_default(const option *declared, span json)
{
    bool has_word = declared->choices && declared->type != OPTION_CHOICE;
    return scan_type_of(json) == SCAN_NULL ||
           (has_word && scan_type_of(json) == SCAN_TEXT && scan_text_is(json, declared->choices));
}

static bool give(scope *scope, option_value *value, span json)
{
    const char *name = value->declared->name;
    if (asks_for_default(value->declared, json)) {
        return true;
    }
    if (value->given && !scan_equal(unwrap_single(value->json), unwrap_single(json))) {
        return refuse(scope, HTTP_INVALID, name, "%s is given twice, with two values; keep one",
                      name);
    }
    value->given = true;
    value->json = json;
    return true;
}

/* With `others`, names that `read` does not hold are passed over. */
static bool gather(scope *scope, const option_source *source, options *read, bool others)
{
    for (size_t i = 0; i < source->parameter_count; i++) {
        const parameter *given = &source->parameters[i];
        option_value *value = find_value(read, given->name);
        span json;
        if (!value && !others) {
            return refuse_unknown(scope, read, given->name);
        }
        if (value && !(option_spelling_to_json(scope, value->declared, given->value, &json) &&
                       give(scope, value, json))) {
            return false;
        }
    }
    if (!source->object.data) {
        return true;
    }
    for (scan_walk at = scan_enter(source->object); scan_next(&at);) {
        const char *name = scan_text(scope, at.key);
        if (!name) {
            return false;
        }
        option_value *value = find_value(read, name);
        if (!value && !others && strcmp(name, "data") != 0) {
            return refuse_unknown(scope, read, name);
        }
        if (value && !give(scope, value, at.value)) {
            return false;
        }
    }
    return true;
}

static bool settle(scope *scope, option_value *value)
{
    const option *declared = value->declared;
    if (!value->given && declared->required) {
        return refuse(scope, HTTP_INVALID, declared->name, "%s is required: %s", declared->name,
                      declared->help);
    }
    if (!value->given && declared->fallback &&
        !option_spelling_to_json(scope, declared, declared->fallback, &value->json)) {
        return false;
    }
    return !value->json.data || option_value_parse(scope, value);
}

bool options_read(scope *scope, const option_set *set, const option_source *source, options *read)
{
    *read = (options){LT_ARRAY(&scope->arena, option_value, set_size(set)), 0};
    if (!read->values) {
        return false;
    }
    for (size_t g = 0; g < OPTION_GROUPS; g++) {
        for (const option *each = set->groups[g]; each && each->name; each++) {
            if (g == 0 || !find_value(read, each->name)) {
                read->values[read->count++].declared = each;
            }
        }
    }
    if (!gather(scope, source, read, false)) {
        return false;
    }
    for (size_t i = 0; i < read->count; i++) {
        if (!settle(scope, &read->values[i])) {
            return false;
        }
    }
    return true;
}

bool options_peek(scope *scope, const option_source *source, const char *name, const char **text)
{
    const option declared = {name, OPTION_TEXT};
    option_value value = {.declared = &declared};
    bool read = gather(scope, source, &(options){&value, 1}, true) && settle(scope, &value);
    *text = value.text;
    return read;
}

bool options_inherit(options *read, const option_value *from)
{
    option_value *value = find_value(read, from->declared->name);
    if (!value || value->given) {
        return false;
    }
    *value = *from;
    return true;
}

void options_emit(buffer *out, const options *read, const option_set *set, bool defaults)
{
    for (size_t i = 0; i < read->count; i++) {
        const option_value *value = &read->values[i];
        const char *name = value->declared->name;
        if (value->json.data && (value->given || defaults) && option_set_find(set, name)) {
            emit_json(out, name, value->json);
        }
    }
}
