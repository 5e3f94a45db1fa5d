#include "api/filter/estimands.h"

#include <ctype.h>

#include "api/format/emit.h"

#define SEPARATORS ", "

enum {
    QUOTED_SIZE = 40,
    MOST_INDICES = 2,
    LARGEST_INDEX = 1000000,
};

/* One term of `estimate`: Q, diag(Q), Q[0,1], Q[0][1] or x0[1]. */
typedef struct {
    span text;
    span name;
    bool diagonal;
    size_t indices[MOST_INDICES];
    size_t index_count;
} term;

typedef struct {
    scope *scope;
    const filter_definition *definition;
    bool *free[LT_PART_COUNT];
} mask_set;

static bool is_preset(const filter_definition *definition)
{
    return scan_member(definition->text, "preset").data != NULL;
}

/* A preset's noise drives its last states, one for each dimension. Returns the first of them. */
static size_t preset_first_driven(const filter_definition *definition)
{
    const lt_system *system = &definition->filter.system;
    size_t first = 0;
    for (size_t col = 0; col < system->states; col++) {
        first = lt_operator_at(&system->A, 0, col) != 0 ? system->states - col : first;
    }
    return first;
}

const char *estimands_of_noise(const filter_definition *definition)
{
    return definition->filter.system.Qc.structure == LT_ABSENT ? "Q,R" : "Qc,R";
}

/* Reads the term that `*at` starts with, and moves past it. */
static bool term_parse(const char **at, term *parsed)
{
    const char *next = *at;
    *parsed = (term){.diagonal = strncmp(next, "diag(", strlen("diag(")) == 0};
    next += parsed->diagonal ? strlen("diag(") : 0;
    parsed->name = (span){next, strcspn(next, "[)" SEPARATORS)};
    next += parsed->name.size;
    while (*next == '[' && !parsed->diagonal) {
        do {
            next += 1 + strspn(next + 1, " ");
            if (parsed->index_count == MOST_INDICES || !isdigit((unsigned char)*next)) {
                return false;
            }
            size_t *index = &parsed->indices[parsed->index_count++];
            for (; isdigit((unsigned char)*next) && *index < LARGEST_INDEX; next++) {
                *index = 10 * *index + (size_t)(*next - '0');
            }
        } while (*next == ',');
        if (*next++ != ']') {
            return false;
        }
    }
    if (parsed->diagonal && *next++ != ')') {
        return false;
    }
    parsed->text = (span){*at, (size_t)(next - *at)};
    *at = next;
    return *next == '\0' || strchr(SEPARATORS, *next);
}

static bool term_covers(const term *parsed, lt_part part, size_t row, size_t col)
{
    if (parsed->index_count == 0) {
        return !parsed->diagonal || row == col || part == LT_PART_X0;
    }
    size_t i = parsed->indices[0];
    size_t j = parsed->index_count == 2 ? parsed->indices[1] : part == LT_PART_X0 ? 0 : i;
    return (row == i && col == j) || (part >= LT_PART_Q && row == j && col == i);
}

static bool masks_add(mask_set *masks, const term *parsed, lt_part part)
{
    scope *scope = masks->scope;
    lt_operator shape = lt_system_part(&masks->definition->filter.system, part);
    bool driven_only = part == LT_PART_QC && is_preset(masks->definition);
    size_t first = driven_only ? preset_first_driven(masks->definition) : 0;
    size_t origin = span_is(parsed->name, "q") ? first : 0;
    if (!masks->free[part]) {
        masks->free[part] = LT_MATRIX(&scope->arena, bool, shape.rows, shape.cols);
    }
    size_t count = 0;
    for (size_t row = first; masks->free[part] && row < shape.rows; row++) {
        for (size_t col = first; col < shape.cols; col++) {
            if ((!driven_only || row == col) &&
                term_covers(parsed, part, row - origin, col - origin)) {
                masks->free[part][row * shape.cols + col] = true;
                count++;
            }
        }
    }
    return masks->free[part] &&
           (count > 0 || refuse(scope, HTTP_INVALID, "estimate",
                                "estimate names %.*s, but %s is %zu × %zu, counted from 0",
                                (int)lt_min(parsed->text.size, QUOTED_SIZE), parsed->text.data,
                                lt_part_names[part], shape.rows, shape.cols));
}

static bool masks_read_text(mask_set *masks, const char *text)
{
    for (text += strspn(text, SEPARATORS); *text; text += strspn(text, SEPARATORS)) {
        const char *start = text;
        term parsed;
        lt_part part = term_parse(&text, &parsed) ? 0 : LT_PART_COUNT;
        bool density = span_is(parsed.name, "q") && is_preset(masks->definition);
        while (part < LT_PART_COUNT && !span_is(parsed.name, lt_part_names[part]) &&
               !(density && part == LT_PART_QC)) {
            part++;
        }
        if (part == LT_PART_COUNT) {
            return refuse(masks->scope, HTTP_INVALID, "estimate",
                          "estimate cannot take \"%.*s\"; name F, B, H, Q, Qc, R, x0, P0 or a "
                          "preset's q, whole or as diag(Q) or Q[0,1]",
                          QUOTED_SIZE, start);
        }
        if (!masks_add(masks, &parsed, part)) {
            return false;
        }
    }
    return true;
}

static bool masks_read(mask_set *masks, span json, bool in_list)
{
    if (scan_type_of(json) == SCAN_TEXT) {
        const char *text = scan_text(masks->scope, json);
        return text && masks_read_text(masks, text);
    }
    if (scan_type_of(json) != SCAN_LIST || in_list) {
        return refuse(masks->scope, HTTP_INVALID, "estimate",
                      "estimate must be a list of texts, such as [\"diag(Q)\", \"R\", \"F[0,1]\"]");
    }
    for (scan_walk at = scan_enter(json); scan_next(&at);) {
        if (!masks_read(masks, at.value, true)) {
            return false;
        }
    }
    return true;
}

bool estimands_read(scope *scope, const options *options, const char *fallback,
                    const filter_definition *definition, lt_identification *problem)
{
    mask_set masks = {scope, definition};
    const option_value *asked = option_get(options, "estimate");
    if (!(asked->given ? masks_read(&masks, asked->json, false)
                       : masks_read_text(&masks, fallback))) {
        return false;
    }
    *problem = (lt_identification){
        .start = &definition->filter,
        .polish = true,
        .max_iter = option_count(options, "max_iter"),
        .tol = option_number(options, "tol"),
    };
    memcpy(problem->free, masks.free, sizeof masks.free);
    return scope_within(scope, LIMIT_DENSE_STATES, lt_identify_free_count(problem), "estimate",
                        "that counts the entries to estimate; try diag(Q) and diag(R)");
}

void part_emit(scope *scope, buffer *out, const lt_system *system, lt_part part)
{
    lt_operator matrix = lt_system_part(system, part);
    double *dense = LT_MATRIX(&scope->arena, double, matrix.rows, matrix.cols);
    if (!dense) {
        out->failed = true;
        return;
    }
    lt_operator_add(&matrix, 1, dense);
    if (part == LT_PART_X0) {
        emit_numbers(out, lt_part_names[part], dense, matrix.rows);
    } else {
        emit_matrix(out, lt_part_names[part], dense, matrix.rows, matrix.cols);
    }
}

static void density_emit(buffer *out, const filter_definition *definition, const lt_system *system)
{
    size_t first = preset_first_driven(definition);
    if (first + 1 == system->states) {
        emit_number(out, "q", lt_operator_at(&system->Qc, first, first));
        return;
    }
    emit_list(out, "q");
    for (size_t i = first; i < system->states; i++) {
        emit_number(out, NULL, lt_operator_at(&system->Qc, i, i));
    }
    emit_list_end(out);
}

void estimands_emit(scope *scope, buffer *out, const filter_definition *definition,
                    const lt_identification *problem, const lt_system *estimated)
{
    bool preset = is_preset(definition);
    for (lt_part part = 0; part < LT_PART_COUNT; part++) {
        if (problem->free[part] && part == LT_PART_QC && preset) {
            density_emit(out, definition, estimated);
        } else if (problem->free[part] || (part == LT_PART_P0 && problem->stationary)) {
            part_emit(scope, out, estimated, part);
        }
    }
}
