/* The library's identity, and a check that its bindings share. */
#include "native.h"

#ifndef SOURCE_DIGEST
#define SOURCE_DIGEST 0
#endif

/* A checksum of the sources that were compiled, by which a checkout knows a stale library. */
EXPORT uint32_t splines_source_digest(void);

uint32_t splines_source_digest(void) { return SOURCE_DIGEST; }

/* Whether every index lies from 0 to below the limit. */
EXPORT bool splines_indices_below(const ptrdiff_t *indices, ptrdiff_t count, ptrdiff_t limit);

bool splines_indices_below(const ptrdiff_t *indices, ptrdiff_t count, ptrdiff_t limit) {
    bool inside = true;
    for (ptrdiff_t i = 0; i < count; i++) {
        inside &= indices[i] >= 0 && indices[i] < limit;
    }
    return inside;
}
