/* The words in which the contracts are written. A compiler sees none of this. */
#ifndef LOGIC_H
#define LOGIC_H

#include "wire.h"

/*@ axiomatic Values {
      // A hash or a key as one number, and RFC 9162's hash of two children.
      logic integer Value(bytes32 x);
      logic integer Node(integer left, integer right);

      // The 32 bytes at an offset of the request, and the leaf hash of a part of it. They need
      // no program point, because trustee_answer is proved not to write to the request.
      logic integer Field(integer at);
      logic integer Leaf(integer at, integer length);
    }

    // Without this, Eva allows a function that it cannot see to return a bool that is neither.
    predicate Boolean(integer b) = 0 <= b <= 1;

    inductive Present(integer leaf, integer root) {
      case present_here: \forall integer x; Present(x, x);
      case present_left: \forall integer x, l, r; Present(x, l) ==> Present(x, Node(l, r));
      case present_right: \forall integer x, l, r; Present(x, r) ==> Present(x, Node(l, r));
    }

    inductive Prefix(integer earlier, integer later) {
      case prefix_same: \forall integer x; Prefix(x, x);
      case prefix_grown: \forall integer x, y, r; Prefix(x, y) ==> Prefix(x, Node(y, r));
      case prefix_shared:
        \forall integer l, x, y; Prefix(x, y) ==> Prefix(Node(l, x), Node(l, y));
    }

    predicate Extends(integer old_size, integer old_root, integer size, integer root) =
      old_size <= size && (old_size == 0 || Prefix(old_root, root));

    // Some entry under this root holds this value at this offset.
    predicate Logged(integer offset, integer value, integer root) =
      \exists integer at, length;
        Present(Leaf(at, length), root) && offset + 32 <= length && Field(at + offset) == value;
*/

/* The head that a power cut would leave in flash. */
/*@ ghost extern log_head durable; */

#endif
