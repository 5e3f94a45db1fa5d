/* GET /openapi.json. frame.json holds the shapes of bodies and answers; the paths come from the
 * route table, and the parameters and each kind's schema from the options' declarations.
 *
 * jansson's calls accept NULL and consume their arguments even when they fail, so one flag is
 * enough to carry a failed allocation to the end. */
#include <ctype.h>
#include <float.h>
#include <jansson.h>

#include "api/api.h"
#include "api/base/embedded.h"
#include "api/base/option_value.h"
#include "api/filter/filters.h"
#include "api/filter/kind.h"
#include "api/model/fit.h"
#include "api/model/models.h"
#include "api/routes.h"

extern const embedded_file openapi_frame[];

typedef struct {
    scope *scope;
    json_t *schemas;
    bool failed;
} writer;

static void put(writer *writer, json_t *object, const char *key, json_t *value)
{
    writer->failed |= json_object_set_new(object, key, value) != 0;
}

static void add(writer *writer, json_t *list, json_t *value)
{
    writer->failed |= json_array_append_new(list, value) != 0;
}

static json_t *reference(const char *section, const char *name)
{
    return json_pack("{ss+++}", "$ref", "#/components/", section, "/", name);
}

/* Options */

static json_t *bound(double value)
{
    return value == floor(value) && fabs(value) < INT32_MAX ? json_integer((json_int_t)value)
                                                            : json_real(value);
}

static json_t *number_schema(writer *writer, const option *declared)
{
    bool whole = declared->type == OPTION_COUNT || declared->type == OPTION_COUNTS;
    bool bounded = declared->min != 0 || declared->max != 0;
    json_t *schema = json_pack("{ss}", "type", whole ? "integer" : "number");
    if ((whole || bounded) && isfinite(declared->min)) {
        put(writer, schema, "minimum", bound(declared->min));
    }
    if (declared->above_min) {
        put(writer, schema, "exclusiveMinimum", json_true());
    }
    if (bounded && isfinite(declared->max)) {
        put(writer, schema, "maximum", bound(declared->max));
    }
    return schema;
}

static json_t *choice_schema(writer *writer, const char *choices)
{
    json_t *list = json_array();
    for (const char *at = choices; *at; at += *at == '|') {
        size_t length = strcspn(at, "|");
        add(writer, list, json_stringn(at, length));
        at += length;
    }
    return json_pack("{ssso}", "type", "string", "enum", list);
}

static json_t *list_of(json_t *item)
{
    return json_pack("{ssso}", "type", "array", "items", item);
}

static json_t *one_or_list(json_t *item)
{
    return json_pack("{s[oo]}", "anyOf", item, list_of(json_incref(item)));
}

static json_t *type_schema(writer *writer, const option *declared)
{
    switch (declared->type) {
    case OPTION_FLAG:
        return json_pack("{ss}", "type", "boolean");
    case OPTION_COUNT:
    case OPTION_NUMBER:
        return declared->choices ? json_pack("{s[oo]}", "anyOf", number_schema(writer, declared),
                                             choice_schema(writer, declared->choices))
                                 : number_schema(writer, declared);
    case OPTION_TEXT:
        return json_pack("{ss}", "type", "string");
    case OPTION_CHOICE:
        return choice_schema(writer, declared->choices);
    case OPTION_COUNTS:
    case OPTION_NUMBERS:
        return one_or_list(number_schema(writer, declared));
    case OPTION_MATRIX:
        return one_or_list(one_or_list(number_schema(writer, declared)));
    case OPTION_NAMES:
        return one_or_list(json_pack("{ss}", "type", "string"));
    case OPTION_JSON:
        break;
    }
    return json_object();
}

static json_t *option_schema(writer *writer, const option *declared)
{
    json_t *schema = type_schema(writer, declared);
    span fallback = {0};
    put(writer, schema, "description", json_string(declared->help));
    if (declared->fallback) {
        writer->failed |=
            !option_spelling_to_json(writer->scope, declared, declared->fallback, &fallback);
        put(writer, schema, "default",
            json_loadb(fallback.data, fallback.size, JSON_DECODE_ANY, NULL));
    }
    return schema;
}

/* The schemas of a set's options, by name, added to those that `properties` has. */
static json_t *add_properties(writer *writer, json_t *properties, const option_set *set)
{
    for (size_t g = 0; g < OPTION_GROUPS; g++) {
        for (const option *each = set->groups[g]; each && each->name; each++) {
            if (!json_object_get(properties, each->name)) {
                put(writer, properties, each->name, option_schema(writer, each));
            }
        }
    }
    return properties;
}

/* Kinds */

static void add_kind(writer *writer, json_t *choices, const char *family, const char *name,
                     const char *summary, json_t *properties)
{
    const char *title = scope_format(writer->scope, "%s.%s", family, name);
    put(writer, properties, "kind", json_pack("{sss[s]}", "type", "string", "enum", name));
    put(writer, writer->schemas, title,
        json_pack("{sssssosb}", "type", "object", "description", summary, "properties", properties,
                  "additionalProperties", false));
    add(writer, choices, reference("schemas", title));
}

static void add_kinds(writer *writer)
{
    json_t *filters = json_array();
    for (size_t i = 0; filter_kind_at(i); i++) {
        const filter_kind *kind = filter_kind_at(i);
        option_set set = option_set_join(kind->options, (option_set){{filter_common_options}});
        add_kind(writer, filters, "Filter", kind->name, kind->summary,
                 add_properties(writer, json_object(), &set));
    }
    put(writer, writer->schemas, "FilterDefinition", json_pack("{so}", "anyOf", filters));

    json_t *models = json_array();
    for (size_t i = 0; model_kind_at(i); i++) {
        const model_kind *kind = model_kind_at(i);
        option_set set = model_option_set(kind);
        json_t *properties = add_properties(writer, json_object(), &set);
        put(writer, properties, "data", reference("schemas", "Table"));
        add_kind(writer, models, "Model", kind->name, kind->summary, properties);
    }
    put(writer, writer->schemas, "ModelDefinition", json_pack("{so}", "anyOf", models));
}

/* Routes */

/* The options that some kind adds to the action at the end of this route's path. */
static void add_action_options(writer *writer, json_t *properties, const route *route)
{
    const char *last = strrchr(route->path, '/') + 1;
    for (size_t id = 0; id < ACTION_COUNT && strstr(route->path, "/models/"); id++) {
        for (size_t i = 0; strcmp(model_action_name(id), last) == 0 && model_kind_at(i); i++) {
            option_set own = {{model_kind_at(i)->actions[id].options}};
            add_properties(writer, properties, &own);
        }
    }
}

static json_t *parameters_of(writer *writer, const route *route)
{
    json_t *parameters = json_array();
    if (strchr(route->path, '{')) {
        add(writer, parameters, reference("parameters", "name"));
    }
    if (route->access == ACCESS_WRITE) {
        add(writer, parameters, reference("parameters", "key"));
    }
    json_t *properties = add_properties(writer, json_object(), &route->options);
    add_action_options(writer, properties, route);
    const char *name = NULL;
    json_t *schema = NULL;
    json_object_foreach (properties, name, schema) {
        add(writer, parameters,
            json_pack("{sssssbsOsO}", "name", name, "in", "query", "explode", false, "description",
                      json_object_get(schema, "description"), "schema", schema));
    }
    json_decref(properties);
    return parameters;
}

static json_t *content_of(writer *writer, const char *schema)
{
    json_t *type = json_object_get(json_object_get(writer->schemas, schema), "x-media-type");
    return json_pack("{s{so}}", type ? json_string_value(type) : "application/json", "schema",
                     reference("schemas", schema));
}

static void add_file(writer *writer, json_t *content, const char *type)
{
    put(writer, content, type, json_pack("{so}", "schema", reference("schemas", "File")));
}

static json_t *responses_of(writer *writer, const route *route)
{
    json_t *responses = json_pack("{so}", "default", reference("responses", "problem"));
    if (!route->gives) {
        put(writer, responses, "204", json_pack("{ss}", "description", "Done"));
        return responses;
    }
    json_t *content = content_of(writer, route->gives);
    const option *format = option_set_find(&route->options, "format");
    if (format) {
        add_file(writer, content, "text/csv");
    }
    if (format && strstr(format->choices, "npy")) {
        add_file(writer, content, "application/x-npy");
    }
    put(writer, responses, "200", json_pack("{sssO}", "description", "Done", "content", content));
    if (strcmp(route->method, "PUT") == 0) {
        put(writer, responses, "201",
            json_pack("{sssO}", "description", "New", "content", content));
    }
    if (route->takes && option_set_find(&route->options, "wait")) {
        put(writer, responses, "202",
            json_pack("{sssO}", "description", "Stored, and not fitted yet", "content", content));
    }
    json_decref(content);
    return responses;
}

static json_t *operation_of(writer *writer, const route *route)
{
    json_t *operation =
        json_pack("{sssoso}", "summary", route->summary, "parameters", parameters_of(writer, route),
                  "responses", responses_of(writer, route));
    if (route->access == ACCESS_OPEN) {
        put(writer, operation, "security", json_array());
    }
    if (route->takes) {
        json_t *content = content_of(writer, route->takes);
        if (option_set_find(&route->options, "columns")) {
            add_file(writer, content, "application/octet-stream");
        }
        put(writer, operation, "requestBody", json_pack("{so}", "content", content));
    }
    return operation;
}

static void add_route(writer *writer, json_t *paths, const route *route)
{
    char *method = scope_format(writer->scope, "%s", route->method);
    for (char *at = method; at && *at; at++) {
        *at = (char)tolower((unsigned char)*at);
    }
    if (!json_object_get(paths, route->path)) {
        put(writer, paths, route->path, json_object());
    }
    put(writer, json_object_get(paths, route->path), method, operation_of(writer, route));
}

static int write_text(const char *text, size_t size, void *out)
{
    buffer_add(out, text, size);
    return 0;
}

bool service_openapi(request *request)
{
    json_t *document = json_loadb(openapi_frame->bytes.data, openapi_frame->bytes.size, 0, NULL);
    writer writer = {&request->scope,
                     json_object_get(json_object_get(document, "components"), "schemas")};
    put(&writer, json_object_get(document, "info"), "version", json_string(LATENTD_VERSION));
    add_kinds(&writer);
    for (const route *each = api_of(request)->routes; each->method; each++) {
        add_route(&writer, json_object_get(document, "paths"), each);
    }
    size_t style = JSON_COMPACT | JSON_REAL_PRECISION(DBL_DIG);
    bool written = !writer.failed &&
                   json_dump_callback(document, write_text, &request->response.body, style) == 0;
    json_decref(document);
    return written;
}
