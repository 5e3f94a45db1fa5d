/* Observations from the rows of a table. */
#include <stdio.h>

#include "api/filter/reading.h"
#include "api/format/emit.h"

enum {
    SINGLE_COLUMNS = 4 /* t, dt, Q and R */
};

static bool is_picked(const options *options, const char *name)
{
    const option_value *picked = option_get(options, "columns");
    for (size_t i = 0; i < picked->name_count; i++) {
        if (strcmp(picked->names[i], name) == 0) {
            return true;
        }
    }
    return false;
}

/* The numeric column with exactly this name, unless it is meant as a measurement. */
static const column *part_column(const reading_parser *parser, const table *table,
                                 const options *options, const char *name)
{
    const column *found = table_find(table, name);
    bool usable = found && strcmp(found->name, name) == 0 && found->type == COLUMN_NUMBER &&
                  !found->label && !is_picked(options, name) &&
                  measurement_place(parser->definition, name) ==
                      parser->definition->filter.system.measurements;
    return usable ? found : NULL;
}

static bool numeric_need(scope *scope, const column *column, const char *field)
{
    return column->type == COLUMN_NUMBER || column->type == COLUMN_FLAG ||
           refuse(scope, HTTP_INVALID, field, "column \"%.60s\" does not hold numbers",
                  column->name);
}

/* Those that `controls` names; else u, or u_0, u_1, ... */
static bool controls_find(reading_parser *parser, const options *options, const column **u,
                          reading_columns *columns)
{
    scope *scope = parser->scope;
    const option_value *named = option_get(options, "controls");
    size_t controls = parser->definition->filter.system.controls;
    if (named->given && named->name_count != controls) {
        return refuse(scope, HTTP_INVALID, "controls",
                      "controls names %zu columns, but this filter takes %zu", named->name_count,
                      controls);
    }
    for (size_t i = 0; i < controls; i++) {
        char name[sizeof "u_" + 20];
        snprintf(name, sizeof name, "u_%zu", i);
        u[i] = named->given ? table_need(scope, columns->table, named->names[i], "controls")
                            : part_column(parser, columns->table, options, name);
        if (named->given && !(u[i] && numeric_need(scope, u[i], "controls"))) {
            return false;
        }
        if (!u[i] && controls == 1) {
            u[i] = part_column(parser, columns->table, options, "u");
        }
        columns->u = u[i] ? u : columns->u;
    }
    return true;
}

/* The measurement that a column's name stands for, in any letter case if need be; or m. */
static size_t column_place(const filter_definition *definition, const column *column)
{
    size_t m = definition->filter.system.measurements;
    size_t place = measurement_place(definition, column->name);
    if (place == m) {
        place = name_index_find_like(&definition->measurement_index, span_of(column->name));
    }
    return place == m && m == 1 && strcmp(column->name, "z") == 0 ? 0 : place;
}

/* Finds the measurements among `candidates` by name, and says how many it found. Of two columns
 * for one measurement, that with its very name wins, and else the first. */
static size_t match_names(const filter_definition *definition, const selection *candidates,
                          const column **z)
{
    size_t found = 0;
    for (size_t i = 0; i < candidates->count; i++) {
        const column *column = candidates->columns[i];
        size_t place = column_place(definition, column);
        if (place < definition->filter.system.measurements &&
            (!z[place] || strcmp(definition->measurements[place], column->name) == 0)) {
            found += !z[place];
            z[place] = column;
        }
    }
    return found;
}

static bool count_refuse(scope *scope, const selection *chosen, size_t m)
{
    const size_t most_named = 6;
    buffer names = {0};
    for (size_t i = 0; i < lt_min(chosen->count, most_named); i++) {
        buffer_printf(&names, "%s%.30s", i > 0 ? ", " : "", chosen->columns[i]->name);
    }
    const char *listed = buffer_move(&names, &scope->arena).data;
    return listed && refuse(scope, HTTP_INVALID, "columns",
                            "this filter takes %zu measurement%s, but the table offers %zu (%s%s); "
                            "pick them with columns",
                            m, m == 1 ? "" : "s", chosen->count, listed,
                            chosen->count > most_named ? ", ..." : "");
}

/* By name where the names agree, and else in order. */
static bool measurements_assign(reading_parser *parser, const options *options,
                                const selection *chosen, const column **z)
{
    const filter_definition *definition = parser->definition;
    size_t m = definition->filter.system.measurements;
    size_t found = match_names(definition, chosen, z);
    bool picked = option_given(options, "columns");
    if (found == chosen->count || (found == m && !picked)) {
        return true;
    }
    if (chosen->count != m) {
        return count_refuse(parser->scope, chosen, m);
    }
    for (size_t i = 0; i < m; i++) {
        if (z[i] && z[i] != chosen->columns[i] && !picked) {
            return refuse(parser->scope, HTTP_INVALID, "columns",
                          "only some columns are named as this filter's measurements, and not in "
                          "their order; list them in order with columns");
        }
        z[i] = chosen->columns[i];
    }
    return true;
}

/* Symbols may stand in a column of any type. */
static bool symbols_select(scope *scope, const reading_columns *columns, const options *options,
                           selection *chosen)
{
    const table *table = columns->table;
    const option_value *picked = option_get(options, "columns");
    size_t offered = picked->given ? picked->name_count : table->column_count;
    *chosen = (selection){LT_ARRAY(&scope->arena, const column *, offered)};
    for (size_t i = 0; chosen->columns && i < offered; i++) {
        const column *column = picked->given ? table_need(scope, table, picked->names[i], "columns")
                                             : &table->columns[i];
        if (!column) {
            return false;
        }
        if (picked->given || (column != columns->t && column != columns->dt && !column->label &&
                              column->type != COLUMN_DATE)) {
            chosen->columns[chosen->count++] = column;
        }
    }
    return chosen->columns && (chosen->count > 0 || count_refuse(scope, chosen, 1));
}

bool reading_columns_find(reading_parser *parser, const table *table, const options *options,
                          reading_columns *columns)
{
    scope *scope = parser->scope;
    const lt_system *system = &parser->definition->filter.system;
    const column **others =
        LT_ARRAY(&scope->arena, const column *, SINGLE_COLUMNS + system->controls);
    *columns =
        (reading_columns){table, LT_ARRAY(&scope->arena, const column *, system->measurements)};
    if (!others || !columns->z || !table_time(scope, table, options, &columns->t) ||
        !controls_find(parser, options, others + SINGLE_COLUMNS, columns)) {
        return false;
    }
    /* A column called t is the time even when it does not rise, which is then refused as such. */
    others[0] = columns->t = columns->t ? columns->t : part_column(parser, table, options, "t");
    others[1] = columns->dt = part_column(parser, table, options, "dt");
    if (table->column_count > system->measurements + (columns->t != NULL)) {
        others[2] = columns->Q = part_column(parser, table, options, "Q");
        others[3] = columns->R = part_column(parser, table, options, "R");
    }
    selection chosen;
    bool selected = parser->definition->symbols
                        ? symbols_select(scope, columns, options, &chosen)
                        : table_select(scope, table, options, others,
                                       SINGLE_COLUMNS + system->controls, &chosen);
    return selected && measurements_assign(parser, options, &chosen, columns->z);
}

static double cell(const column *column, size_t row)
{
    return column ? column_number(column, row) : NAN;
}

static void override_take(double value, size_t size, double *room, lt_operator *matrix)
{
    if (!isnan(value)) {
        *room = value;
        *matrix = (lt_operator){LT_SCALAR, room, size, size};
    }
}

static bool measurements_take(reading_parser *parser, const reading_columns *columns, size_t row)
{
    if (parser->definition->symbols) {
        const char *symbol = NULL;
        parser->z[0] = NAN;
        return column_text(parser->scope, columns->z[0], row, &symbol) &&
               (!symbol || reading_symbol(parser, symbol, parser->z));
    }
    for (size_t i = 0; i < parser->definition->filter.system.measurements; i++) {
        parser->z[i] = cell(columns->z[i], row);
    }
    return true;
}

bool reading_from_row(reading_parser *parser, const reading_columns *columns, size_t row,
                      reading *reading)
{
    const lt_system *system = &parser->definition->filter.system;
    lt_observation *observation = &reading->observation;
    if (columns->t) {
        observation->t = cell(columns->t, row);
        reading->dated = columns->t->type == COLUMN_DATE;
    }
    if (!isnan(cell(columns->dt, row))) {
        observation->dt = cell(columns->dt, row);
    }
    for (size_t i = 0; columns->u && i < system->controls; i++) {
        observation->u = parser->u;
        const column *control = columns->u[i];
        parser->u[i] = control ? cell(control, row) : 0;
        if (control && isnan(parser->u[i])) {
            return refuse(parser->scope, HTTP_INVALID, control->name,
                          "the control \"%.60s\" is missing; give 0 for none", control->name);
        }
    }
    override_take(cell(columns->Q, row), system->states, &parser->cells[0], &observation->Q);
    override_take(cell(columns->R, row), system->measurements, &parser->cells[1], &observation->R);
    return measurements_take(parser, columns, row);
}

static void names_emit(buffer *out, const char *key, const column *const *columns, size_t count)
{
    emit_list(out, key);
    for (size_t i = 0; i < count; i++) {
        emit_text(out, NULL, columns[i] ? columns[i]->name : NULL);
    }
    emit_list_end(out);
}

void reading_columns_emit(buffer *out, const lt_system *system, const reading_columns *columns)
{
    names_emit(out, "columns", columns->z, system->measurements);
    emit_text(out, "time", columns->t ? columns->t->name : NULL);
    if (columns->u) {
        names_emit(out, "controls", columns->u, system->controls);
    }
}
