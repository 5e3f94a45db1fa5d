#include "api/model/kind.h"

#define KINDS(X)                                                                               \
    X(pca)                                                                                     \
    X(tsne)                                                                                    \
    X(umap) X(mds) X(diffusion_map) X(msvd) X(random_projection) X(nmf) X(mca) X(lsi) X(arima) \
        X(var) X(decomposition) X(state_space) X(linear_gaussian) X(gmm) X(kmeans)             \
            X(binomial_mixture) X(mixture_of_experts) X(hmm)

#define DECLARE(name) extern const model_kind name##_model __attribute__((weak));
#define LIST(name) &name##_model,
KINDS(DECLARE)

static const model_kind *const kinds[] = {KINDS(LIST)};

const model_kind *model_kind_at(size_t place)
{
    for (size_t i = 0; i < LT_COUNT(kinds); i++) {
        if (kinds[i] && place-- == 0) {
            return kinds[i];
        }
    }
    return NULL;
}
