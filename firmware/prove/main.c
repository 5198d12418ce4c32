/* Where Eva starts: the core as at power-on, and then any bytes on the line, for ever. Each
 * primitive and each call to the platform may return anything that its contract allows. */
#include "trustee.h"

/*@ ghost log_head durable; */

int main(void)
{
    trustee_start();
    for (;;)
        trustee_poll();
}
