/* The filter kind `hmm`: the probabilities of a hidden Markov model's states, as readings come. */
#include "core/filter/hmm.h"
#include "api/filter/kind.h"
#include "api/format/number.h"
#include "api/model/kinds/hmm_parameters.h"

static bool symbols_offer(filter_draft *draft, const lt_hmm *model)
{
    draft->symbols = model->names;
    draft->symbol_count = model->symbols;
    if (model->names || model->symbols == 0) {
        return true;
    }
    const char **numerals = LT_ARRAY(draft->arena, const char *, model->symbols);
    for (size_t i = 0; numerals && i < model->symbols; i++) {
        char text[NUMBER_TEXT_SIZE];
        numerals[i] = lt_arena_text(draft->arena, text, number_print((double)i, text));
    }
    draft->symbols = numerals;
    return !draft->arena->failed;
}

static bool hmm_build(filter_draft *draft)
{
    hmm_parameters *parameters = LT_ARRAY(draft->arena, hmm_parameters, 1);
    if (!parameters) {
        return false;
    }
    parameters->gaussian = hmm_options_are_gaussian(draft->options);
    if (!hmm_parameters_read(draft->scope, draft->arena, draft->options, parameters) ||
        !hmm_parameters_need_all(draft->scope, parameters, "name a fitted hmm in `model`")) {
        return false;
    }
    lt_filter *filter = draft->filter;
    filter->method = &lt_hmm_filter;
    filter->settings = &parameters->model;
    filter->system.states = parameters->model.states;
    filter->system.measurements = lt_hmm_step_size(&parameters->model);
    return scope_within(draft->scope, LIMIT_STATES, filter->system.measurements, "means", NULL) &&
           draft_name(draft) && symbols_offer(draft, &parameters->model);
}

const filter_kind hmm_filter = {
    .name = "hmm",
    .summary = "The state probabilities of a hidden Markov model",
    .options = {{hmm_parameter_options}},
    .build = hmm_build,
};
