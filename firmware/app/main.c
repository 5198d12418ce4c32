#include "calls.h"
#include "trustee.h"

_Noreturn void app_main(void)
{
    trustee_start();
    for (;;)
        if (trustee_poll())
            wipe_stack(); /* libsodium leaves key material in its dead frames */
}
