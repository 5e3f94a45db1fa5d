/* The table of model kinds. Each is defined by its adapter in kinds/. */
#include "api/model/kind.h"

/* clang-format off */
#define MODEL_KINDS(KIND) \
    KIND(pca) \
    KIND(tsne) \
    KIND(umap) \
    KIND(mds) \
    KIND(diffusion_map) \
    KIND(msvd) \
    KIND(random_projection) \
    KIND(nmf) \
    KIND(mca) \
    KIND(lsi) \
    KIND(arima) \
    KIND(var) \
    KIND(decomposition) \
    KIND(state_space) \
    KIND(linear_gaussian) \
    KIND(gmm) \
    KIND(kmeans) \
    KIND(binomial_mixture) \
    KIND(mixture_of_experts) \
    KIND(hmm)
/* clang-format on */

#define DECLARE(name) extern const model_kind name##_model;
#define ADDRESS(name) &name##_model,

MODEL_KINDS(DECLARE)

const model_kind *model_kind_at(size_t place)
{
    static const model_kind *const kinds[] = {MODEL_KINDS(ADDRESS)};
    return place < LT_COUNT(kinds) ? kinds[place] : NULL;
}
