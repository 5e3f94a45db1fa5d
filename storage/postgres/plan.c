#include "storage/postgres/plan_internal.h"

#include <stdlib.h>
#include <string.h>

static int step_space(const plan_step *step)
{
    return step->change ? (int)step->change->space : STORE_FIT + 1;
}

static int keys_compare(const plan_step *a, const plan_step *b)
{
    if (step_space(a) != step_space(b)) {
        return step_space(a) - step_space(b);
    }
    if (a->key.size != b->key.size) {
        return a->key.size < b->key.size ? -1 : 1;
    }
    return memcmp(a->key.data, b->key.data, a->key.size);
}

static int steps_compare(const void *left, const void *right)
{
    const plan_step *a = left;
    const plan_step *b = right;
    int order = keys_compare(a, b);
    return order ? order : (a->order > b->order) - (a->order < b->order);
}

static size_t write_step_count(const store_write *write)
{
    return write->change_count + (write->receipt.key.data != NULL);
}

static void steps_gather(group_plan *plan)
{
    size_t order = 0;
    for (const store_write *write = plan->group; write; write = write->next) {
        for (size_t i = 0; i < write_step_count(write); i++, order++) {
            const store_change *change = i < write->change_count ? &write->changes[i] : NULL;
            store_bytes key = write->receipt.key;
            if (change) {
                key = (store_bytes){change->name, strlen(change->name)};
            }
            plan->steps[order] = (plan_step){write, change, key, order};
        }
    }
}

bool plan_create(group_plan *plan, store_write *group)
{
    size_t count = 0;
    for (const store_write *write = group; write; write = write->next) {
        count += write_step_count(write);
    }
    *plan = (group_plan){group};
    plan->steps = calloc(count + 1, sizeof *plan->steps);
    plan->items = calloc(count + 1, sizeof *plan->items);
    plan->items_in_order = calloc(count + 1, sizeof(plan_item *));
    if (!plan->steps || !plan->items || !plan->items_in_order) {
        return false;
    }
    steps_gather(plan);
    qsort(plan->steps, count, sizeof *plan->steps, steps_compare);
    plan_item *item = NULL;
    for (const plan_step *step = plan->steps; step < plan->steps + count; step++) {
        if (!item || keys_compare(item->steps, step) != 0) {
            item = &plan->items[plan->item_count++];
            *item = (plan_item){step, .stored = step->change ? step->change->expected : 0};
        }
        item->step_count++;
        plan->items_in_order[step->order] = item;
    }
    return true;
}

void plan_destroy(group_plan *plan)
{
    free(plan->steps);
    free(plan->items);
    free(plan->items_in_order);
}

static bool write_conflicts(const store_write *write, plan_item *const *items)
{
    for (size_t i = 0; i < write->change_count; i++) {
        if (items[i]->version != write->changes[i].expected) {
            return true;
        }
    }
    const store_receipt *receipt = &write->receipt;
    return receipt->key.data && !receipt->overwrite && items[write->change_count]->version != 0;
}

void plan_decide(group_plan *plan)
{
    for (plan_item *item = plan->items; item < plan->items + plan->item_count; item++) {
        item->version = item->stored;
        item->used = false;
    }
    plan_item **items = plan->items_in_order;
    for (store_write *write = plan->group; write; write = write->next) {
        write->status = write_conflicts(write, items) ? STORE_CONFLICT : STORE_OK;
        for (size_t i = 0; i < write_step_count(write) && write->status == STORE_OK; i++) {
            items[i]->version = i < write->change_count ? write->changes[i].version : 1;
            items[i]->used = true;
        }
        items += write_step_count(write);
    }
}

/* A conflict with what the database itself reported stands. Were that proved again, another node
 * that keeps changing the name could hold up the group for ever. */
bool item_needs_proof(const plan_item *item)
{
    return item->used || !item->refuted;
}

bool step_applies(const plan_step *step)
{
    return step->write->status == STORE_OK && !(step->change && change_is_check(step->change));
}

static void outcome_add(name_outcome *outcome, const store_change *change, size_t step)
{
    if (change->version == 0 || change->expected == 0) {
        *outcome = (name_outcome){true, .summary = {"", 0}, .body = {"", 0},
                                  .clears_log = outcome->clears_log};
    }
    if (change->version == 0 || change->clear_log) {
        outcome->clears_log = true;
        outcome->log_size = 0;
    }
    if (change->version == 0 || change->expected == 0 || change->clear_log) {
        outcome->first_logged = change->version == 0 ? step + 1 : step;
    }
    if (change->version == 0) {
        return;
    }
    if (change->summary.data) {
        outcome->summary = change->summary;
    }
    if (change->body.data) {
        outcome->body = change->body;
        outcome->body_version = change->version;
    }
    if (change->trim_before > outcome->trim_before) {
        outcome->trim_before = change->trim_before;
    }
    outcome->log_size += change_log_size(change);
    outcome->rewrites |= change->summary.data || change->body.data || change->space == STORE_FIT;
}

name_outcome item_outcome(const plan_item *item)
{
    name_outcome outcome = {0};
    for (size_t i = 0; i < item->step_count; i++) {
        if (step_applies(&item->steps[i])) {
            outcome_add(&outcome, item->steps[i].change, i);
        }
    }
    return outcome;
}
