/* What creating a filter and importing one share. */
#ifndef API_FILTER_LIFECYCLE_H
#define API_FILTER_LIFECYCLE_H

#include "api/filter/live.h"

/* Answers with the filter's document. `options` may be NULL. */
bool filter_describe(request *request, const options *options, const live_filter *filter);

/* Sets the 409 of a name that is taken, and is false. `how` follows the word "exists". */
bool filter_refuse_taken(request *request, const char *how);

#endif
