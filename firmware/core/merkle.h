/* RFC 9162's two verifiers, over hashes that lie in the request. */
#ifndef MERKLE_H
#define MERKLE_H

#include "primitives.h"

/*@ assigns \nothing;
    ensures presence_is_sound: \result ==> Present(Value(leaf), Value(head.root)); */
bool verify_presence(proof path, bytes32 leaf, uint64_t index, log_head head);

/*@ assigns \nothing;
    ensures extension_is_sound:
      \result ==> Extends(earlier.size, Value(earlier.root), later.size, Value(later.root));
    ensures \result && earlier.size == later.size ==> Value(earlier.root) == Value(later.root); */
bool verify_extension(proof path, log_head earlier, log_head later);

#endif
