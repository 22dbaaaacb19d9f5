/* The library's identity. */
#include "native.h"

#ifndef SOURCE_DIGEST
#define SOURCE_DIGEST 0
#endif

/* A checksum of the sources that were compiled, by which a checkout knows a stale library. */
EXPORT uint32_t splines_source_digest(void);

uint32_t splines_source_digest(void) { return SOURCE_DIGEST; }
