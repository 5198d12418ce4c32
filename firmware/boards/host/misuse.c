/* libsodium calls this for a bug in its caller. */
#include <stdlib.h>

#include "core.h"

void sodium_misuse(void)
{
    abort();
}
