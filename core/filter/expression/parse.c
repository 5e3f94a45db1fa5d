/* A recursive-descent parser for
 *
 *     comparison = sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
 *     sum        = product {("+" | "-") product}
 *     product    = signed {("*" | "/") signed}
 *     signed     = ("+" | "-") signed | atom [("^" | "**") signed]
 *     atom       = number | name | name "[" comparison "]" | name "(" arguments ")" | "("
 * comparison ")"
 *
 * The first error is kept in the graph, and the parser then sees only the end of the text.
 */
#include <locale.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/filter/expression/graph_internal.h"
#include "core/numeric/special.h"

enum {
    MOST_QUOTED = 48 /* characters of a name or text in a message */
};

typedef struct {
    lt_graph *graph;
    const char *text;
    const char *at;
    size_t which;
    size_t depth;
    bool in_slope; /* a, b, c and y stand for the operands and result of node `of` */
    lt_node_id of;
} parser;

typedef struct {
    const char *start;
    int length;
} word;

static lt_node_id parse_comparison(parser *p);

LT_PRINTF(3, 4) static lt_node_id fail_at(parser *p, const char *at, const char *format, ...)
{
    lt_graph *graph = p->graph;
    if (graph->status != LT_OK) {
        return 0;
    }
    char cause[LT_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof(cause), format, arguments);
    va_end(arguments);

    const lt_expression_source *source = graph->source;
    char number[32] = "";
    if (!source->indexed && source->outputs > 1) {
        snprintf(number, sizeof(number), "[%zu]", p->which);
    }
    graph->status = lt_fail(graph->task, LT_INVALID, source->field, "%s%s, position %td: %s",
                            source->field, number, at - p->text + 1, cause);
    return 0;
}

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* Bytes above ASCII count as letters, so that θ is a name. */
static bool is_letter(char c)
{
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || (c & 0x80) != 0;
}

static word word_at(const char *start)
{
    word name = {start, 0};
    while (is_letter(start[name.length]) || is_digit(start[name.length])) {
        name.length++;
    }
    return name;
}

static bool word_is(word name, const char *text)
{
    return strncmp(name.start, text, (size_t)name.length) == 0 && text[name.length] == '\0';
}

/* How much of a name to quote, never ending inside a UTF-8 character. */
static int quoted_length(word name)
{
    int length = name.length < MOST_QUOTED ? name.length : MOST_QUOTED;
    while (length > 0 && (name.start[length] & 0xC0) == 0x80) {
        length--;
    }
    return length;
}

#define QUOTED(name) quoted_length(name), (name).start

static bool accept(parser *p, const char *token)
{
    p->at += strspn(p->at, " \t\r\n");
    size_t length = strlen(token);
    if (p->graph->status != LT_OK || strncmp(p->at, token, length) != 0) {
        return false;
    }
    p->at += length;
    return true;
}

static lt_node_id fail_expecting(parser *p, const char *expected)
{
    if (*p->at == '\0') {
        return fail_at(p, p->at, "expected %s, but the expression ends", expected);
    }
    word found = word_at(p->at);
    found.length += found.length == 0;
    return fail_at(p, p->at, "expected %s, but found \"%.*s\"", expected, QUOTED(found));
}

static void expect(parser *p, const char *token, const char *description)
{
    if (!accept(p, token)) {
        fail_expecting(p, description);
    }
}

static lt_node_id parse_number(parser *p)
{
    locale_t plain = newlocale(LC_NUMERIC_MASK, "C", (locale_t)0);
    if (!plain) {
        p->graph->status = LT_NO_MEMORY;
        return 0;
    }
    char *end;
    double value = strtod_l(p->at, &end, plain);
    freelocale(plain);
    if (!isfinite(value)) {
        return fail_at(p, p->at, "this number is too large");
    }
    p->at = end;
    return lt_graph_constant(p->graph, value);
}

static lt_node_id parse_draw(parser *p, word name)
{
    if (!p->graph->source->allow_random) {
        return fail_at(p, name.start,
                       "%.*s() is only for the f of a particle or ensemble filter; describe other "
                       "noise by Q and R",
                       QUOTED(name));
    }
    expect(p, ")", "\")\"");
    p->graph->draws = true;
    lt_node_kind kind = word_is(name, "randn") ? LT_NODE_NORMAL : LT_NODE_UNIFORM;
    return lt_graph_add(p->graph, (lt_node){kind, .varies = true});
}

static lt_node_id parse_call(parser *p, word name)
{
    if (word_is(name, "randn") || word_is(name, "rand")) {
        return parse_draw(p, name);
    }
    const lt_operation *operation = lt_operation_find(name.start, (size_t)name.length);
    if (!operation) {
        return fail_at(p, name.start, "unknown function \"%.*s\"", QUOTED(name));
    }
    lt_node_id operands[LT_MAX_ARITY] = {0};
    size_t count = 0;
    do {
        operands[lt_min(count++, LT_MAX_ARITY - 1)] = parse_comparison(p);
    } while (accept(p, ","));
    expect(p, ")", "\",\" or \")\"");
    if (count != operation->arity) {
        return fail_at(p, name.start, "%s takes %zu argument%s, not %zu", operation->name,
                       operation->arity, operation->arity == 1 ? "" : "s", count);
    }
    return lt_graph_call(p->graph, operation, operands);
}

/* The subscript of an array of `size` values. One that depends on i may be cyclic. */
static uint32_t check_index(parser *p, word name, double index, size_t size, bool cyclic)
{
    if (!isfinite(index) || index != floor(index)) {
        return fail_at(p, name.start, "the index of %.*s must be a whole number", QUOTED(name));
    }
    if (cyclic) {
        double remainder = fmod(index, (double)size);
        return (uint32_t)(remainder < 0 ? remainder + (double)size : remainder);
    }
    if (index < 0 || index >= (double)size) {
        return fail_at(p, name.start, "%.*s[%.15g] does not exist: the index runs from 0 to %zu",
                       QUOTED(name), index, size - 1);
    }
    return (uint32_t)index;
}

/* Reads a subscript up to its "]" into the node's `index` or `indices`. Returns the highest. */
static size_t parse_subscript(parser *p, word name, size_t size, lt_node *node)
{
    lt_graph *graph = p->graph;
    lt_node_id id = parse_comparison(p);
    expect(p, "]", "\"]\"");
    if (graph->status != LT_OK) {
        return 0;
    }
    const lt_node *subscript = &graph->nodes[id];
    if (subscript->kind == LT_NODE_CONSTANT) {
        node->index = check_index(p, name, subscript->constant, size, false);
        return node->index;
    }
    if (subscript->kind != LT_NODE_TABLE) {
        return fail_at(p, name.start, "the index of %.*s may use only numbers, params and i",
                       QUOTED(name));
    }
    uint32_t *indices = lt_graph_table(graph, sizeof(*indices));
    size_t highest = 0;
    node->shifted = true;
    for (size_t i = 0; indices && i < graph->source->outputs; i++) {
        indices[i] = check_index(p, name, subscript->table[i], size, node->kind != LT_NODE_CONTROL);
        node->index = indices[0];
        node->shifted &= indices[i] == (indices[0] + i) % size;
        highest = lt_max(highest, indices[i]);
    }
    node->indices = indices;
    node->varies = true;
    return highest;
}

static lt_node_id parse_parameter_element(parser *p, word name, const lt_parameter *parameter)
{
    lt_node node = {.kind = LT_NODE_TABLE};
    parse_subscript(p, name, parameter->count, &node);
    if (!node.indices) {
        return lt_graph_constant(p->graph, parameter->values[node.index]);
    }
    double *table = lt_graph_table(p->graph, sizeof(*table));
    for (size_t i = 0; table && i < p->graph->source->outputs; i++) {
        table[i] = parameter->values[node.indices[i]];
    }
    return lt_graph_add(p->graph, (lt_node){LT_NODE_TABLE, .varies = true, .table = table});
}

static lt_node_id parse_element(parser *p, word name)
{
    lt_graph *graph = p->graph;
    const lt_expression_source *source = graph->source;
    const lt_name *own = lt_names_find(graph, name.start, (size_t)name.length);
    lt_node node;
    if (word_is(name, "x")) {
        node = (lt_node){LT_NODE_STATE, .varies = true, .moves = true};
        parse_subscript(p, name, source->states, &node);
    } else if (word_is(name, "u")) {
        node = (lt_node){.kind = LT_NODE_CONTROL};
        size_t highest = parse_subscript(p, name, LT_EXPRESSION_MAX_CONTROLS, &node);
        graph->controls = lt_max(graph->controls, highest + 1);
    } else if (word_is(name, "z") && source->measurements > 0) {
        node = (lt_node){.kind = LT_NODE_MEASUREMENT};
        size_t highest = parse_subscript(p, name, source->measurements, &node);
        graph->measurements = lt_max(graph->measurements, highest + 1);
    } else if (own && own->parameter) {
        return parse_parameter_element(p, name, own->parameter);
    } else {
        return fail_at(p, name.start,
                       "\"%.*s\" cannot be indexed here: only x, u, a list in params and, in "
                       "log_likelihood, z can",
                       QUOTED(name));
    }
    return lt_graph_add(graph, node);
}

static lt_node_id index_table(lt_graph *graph)
{
    double *table = lt_graph_table(graph, sizeof(*table));
    for (size_t i = 0; table && i < graph->source->outputs; i++) {
        table[i] = (double)i;
    }
    return lt_graph_add(graph, (lt_node){LT_NODE_TABLE, .varies = true, .table = table});
}

/* A constant operand is given unspread, so that the slope's arithmetic on it is done now. */
static lt_node_id slope_variable(const parser *p, char letter)
{
    const lt_node *nodes = p->graph->nodes;
    lt_node_id id = letter == 'y' ? p->of : nodes[p->of].operands[letter - 'a'];
    return nodes[id].kind == LT_NODE_SPREAD ? nodes[id].operands[0] : id;
}

static lt_node_id resolve_own_name(parser *p, word name)
{
    const lt_expression_source *source = p->graph->source;
    const lt_name *own = lt_names_find(p->graph, name.start, (size_t)name.length);
    const lt_parameter *parameter = own ? own->parameter : NULL;
    if (own && !parameter) {
        return lt_graph_add(
            p->graph, (lt_node){LT_NODE_STATE, .varies = true, .moves = true, .index = own->state});
    }
    if (parameter && parameter->count == 1) {
        return lt_graph_constant(p->graph, parameter->values[0]);
    }
    if (parameter || word_is(name, "x") || word_is(name, "u") ||
        (word_is(name, "z") && source->measurements > 0)) {
        return fail_at(p, name.start, "\"%.*s\" is a list: write %.*s[0]", QUOTED(name),
                       QUOTED(name));
    }
    return fail_at(p, name.start,
                   "unknown name \"%.*s\"; use a state's name, x[0], u[0], t, dt or pi, or define "
                   "it in params",
                   QUOTED(name));
}

static lt_node_id resolve_name(parser *p, word name)
{
    if (word_is(name, "pi")) {
        return lt_graph_constant(p->graph, LT_PI);
    }
    if (p->in_slope) {
        return slope_variable(p, name.start[0]);
    }
    if (word_is(name, "t") || word_is(name, "dt")) {
        return lt_graph_add(p->graph,
                            (lt_node){.kind = word_is(name, "t") ? LT_NODE_TIME : LT_NODE_STEP});
    }
    if (word_is(name, "i") && p->graph->source->indexed) {
        return index_table(p->graph);
    }
    return resolve_own_name(p, name);
}

static lt_node_id parse_atom(parser *p)
{
    if (accept(p, "(")) {
        lt_node_id inner = parse_comparison(p);
        expect(p, ")", "an operator or \")\"");
        return inner;
    }
    if (p->graph->status != LT_OK) {
        return 0;
    }
    if (is_digit(p->at[0]) || (p->at[0] == '.' && is_digit(p->at[1]))) {
        return parse_number(p);
    }
    if (!is_letter(*p->at)) {
        return fail_expecting(p, "a number, a name or \"(\"");
    }
    word name = word_at(p->at);
    p->at += name.length;
    if (accept(p, "(")) {
        return parse_call(p, name);
    }
    return accept(p, "[") ? parse_element(p, name) : resolve_name(p, name);
}

/* Every recursion passes through here, so this is where depth is limited. */
static lt_node_id parse_signed(parser *p)
{
    if (p->depth > LT_EXPRESSION_MAX_DEPTH) {
        return fail_at(p, p->at, "the expression is nested more than %d deep",
                       LT_EXPRESSION_MAX_DEPTH);
    }
    p->depth++;
    lt_node_id result;
    if (accept(p, "-")) {
        result = lt_graph_binary(p->graph, "unary -", parse_signed(p), 0);
    } else if (accept(p, "+")) {
        result = parse_signed(p);
    } else {
        result = parse_atom(p);
        if (accept(p, "^") || accept(p, "**")) {
            result = lt_graph_binary(p->graph, "pow", result, parse_signed(p));
        }
    }
    p->depth--;
    return result;
}

/* The first of `operators`, which end with NULL, that comes next; or NULL. */
static const char *accept_any(parser *p, const char *const *operators)
{
    while (*operators && !accept(p, *operators)) {
        operators++;
    }
    return *operators;
}

static lt_node_id parse_chain(parser *p, const char *const *operators,
                              lt_node_id (*parse_operand)(parser *))
{
    lt_node_id left = parse_operand(p);
    for (const char *name = accept_any(p, operators); name; name = accept_any(p, operators)) {
        left = lt_graph_binary(p->graph, name, left, parse_operand(p));
    }
    return left;
}

static lt_node_id parse_product(parser *p)
{
    return parse_chain(p, (const char *const[]){"*", "/", NULL}, parse_signed);
}

/* A term of the outermost sum is zero when a z that it reads is missing. */
static lt_node_id parse_term(parser *p)
{
    lt_graph *graph = p->graph;
    lt_node_id first = (lt_node_id)graph->count;
    lt_node_id term = parse_product(p);
    size_t end = p->depth == 0 ? graph->count : 0;
    for (lt_node_id id = first; id < end; id++) {
        if (graph->nodes[id].kind == LT_NODE_MEASUREMENT) {
            term = lt_graph_binary(graph, "if present", id, term);
        }
    }
    return term;
}

static lt_node_id parse_sum(parser *p)
{
    return parse_chain(p, (const char *const[]){"+", "-", NULL}, parse_term);
}

static lt_node_id parse_comparison(parser *p)
{
    static const char *const COMPARISONS[] = {"<=", ">=", "==", "!=", "<", ">", NULL};
    lt_node_id left = parse_sum(p);
    const char *name = accept_any(p, COMPARISONS);
    if (!name) {
        return left;
    }
    lt_node_id result = lt_graph_binary(p->graph, name, left, parse_sum(p));
    const char *after = p->at;
    if (accept_any(p, COMPARISONS)) {
        return fail_at(p, after, "comparisons do not chain: write (a < b) * (b < c)");
    }
    return result;
}

lt_node_id lt_parse_text(lt_graph *graph, size_t which)
{
    const char *text = graph->source->texts[which];
    parser p = {graph, text, text, which};
    if (strlen(text) > LT_EXPRESSION_MAX_LENGTH) {
        return fail_at(&p, text + LT_EXPRESSION_MAX_LENGTH,
                       "an expression may have at most %d characters", LT_EXPRESSION_MAX_LENGTH);
    }
    lt_node_id root = parse_comparison(&p);
    return *p.at == '\0' ? root : fail_expecting(&p, "an operator");
}

lt_node_id lt_parse_slope(lt_graph *graph, const char *slope, lt_node_id node)
{
    parser p = {graph, slope, slope, .in_slope = true, .of = node};
    return parse_comparison(&p);
}
