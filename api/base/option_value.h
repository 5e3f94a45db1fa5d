/* One option's value: from a query's spelling to JSON, and from JSON to the declared type. */
#ifndef API_BASE_OPTION_VALUE_H
#define API_BASE_OPTION_VALUE_H

#include "api/base/options.h"

bool option_spelling_to_json(scope *scope, const option *declared, const char *text, span *json);

/* Fills in `value` from its `json`, which is not null, and checks the range. */
bool option_value_parse(scope *scope, option_value *value);

#endif
