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

#include "core/filter/expression/parse_internal.h"

lt_node_id lt_parse_fail(parser *p, const char *at, const char *format, ...)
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
        return lt_parse_fail(p, p->at, "expected %s, but the expression ends", expected);
    }
    word found = word_at(p->at);
    found.length += found.length == 0;
    return lt_parse_fail(p, p->at, "expected %s, but found \"%.*s\"", expected, QUOTED(found));
}

void lt_parse_expect(parser *p, const char *token, const char *description)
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
        return lt_parse_fail(p, p->at, "this number is too large");
    }
    p->at = end;
    return lt_graph_constant(p->graph, value);
}

static lt_node_id parse_draw(parser *p, word name)
{
    if (!p->graph->source->allow_random) {
        return lt_parse_fail(
            p, name.start,
            "%.*s() is only for the f of a particle or ensemble filter; describe other "
            "noise by Q and R",
            QUOTED(name));
    }
    lt_parse_expect(p, ")", "\")\"");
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
        return lt_parse_fail(p, name.start, "unknown function \"%.*s\"", QUOTED(name));
    }
    lt_node_id operands[LT_MAX_ARITY] = {0};
    size_t count = 0;
    do {
        operands[lt_min(count++, LT_MAX_ARITY - 1)] = lt_parse_comparison(p);
    } while (accept(p, ","));
    lt_parse_expect(p, ")", "\",\" or \")\"");
    if (count != operation->arity) {
        return lt_parse_fail(p, name.start, "%s takes %zu argument%s, not %zu", operation->name,
                             operation->arity, operation->arity == 1 ? "" : "s", count);
    }
    return lt_graph_call(p->graph, operation, operands);
}

static lt_node_id parse_atom(parser *p)
{
    if (accept(p, "(")) {
        lt_node_id inner = lt_parse_comparison(p);
        lt_parse_expect(p, ")", "an operator or \")\"");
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
    return accept(p, "[") ? lt_parse_element(p, name) : lt_parse_name(p, name);
}

/* Every recursion passes through here, so this is where depth is limited. */
static lt_node_id parse_signed(parser *p)
{
    if (p->depth > LT_EXPRESSION_MAX_DEPTH) {
        return lt_parse_fail(p, p->at, "the expression is nested more than %d deep",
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

lt_node_id lt_parse_comparison(parser *p)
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
        return lt_parse_fail(p, after, "comparisons do not chain: write (a < b) * (b < c)");
    }
    return result;
}

lt_node_id lt_parse_text(lt_graph *graph, size_t which)
{
    const char *text = graph->source->texts[which];
    parser p = {graph, text, text, which};
    if (strlen(text) > LT_EXPRESSION_MAX_LENGTH) {
        return lt_parse_fail(&p, text + LT_EXPRESSION_MAX_LENGTH,
                             "an expression may have at most %d characters",
                             LT_EXPRESSION_MAX_LENGTH);
    }
    lt_node_id root = lt_parse_comparison(&p);
    return *p.at == '\0' ? root : fail_expecting(&p, "an operator");
}

lt_node_id lt_parse_slope(lt_graph *graph, const char *slope, lt_node_id node)
{
    parser p = {graph, slope, slope, .in_slope = true, .of = node};
    return lt_parse_comparison(&p);
}
