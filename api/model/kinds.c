#include "api/model/kind.h"

#define KINDS(X)                                                                              \
    X(pca)                                                                                    \
    X(tsne) X(umap) X(mds) X(diffusion_map) X(msvd) X(random_projection) X(nmf) X(mca) X(lsi) \
        X(arima) X(var) X(decomposition) X(state_space) X(linear_gaussian) X(gmm) X(kmeans)   \
            X(binomial_mixture) X(mixture_of_experts) X(hmm)

#define DECLARE(name) extern const model_kind name##_model __attribute__((weak));
#define LIST(name) &name##_model,
KINDS(DECLARE)

const model_kind *const model_kinds[] = {KINDS(LIST) NULL};
