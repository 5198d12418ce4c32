#include "merkle.h"

/* A node on the way up, and the last node of its level: the RFC's fn and sn. */
typedef struct {
    uint64_t node, last;
} position;

/*@ assigns \nothing; */
static bool sibling_is_left(position p)
{
    return p.node % 2 == 1 || p.node == p.last;
}

/* Moves above the next sibling. A last node that has none rises unchanged until it does. */
/*@ assigns \nothing; */
static position climb(position p)
{
    if (p.node == p.last) {
        /*@ loop assigns p; */
        while (p.node % 2 == 0 && p.node != 0) {
            p.node /= 2;
            p.last /= 2;
        }
    }
    p.node /= 2;
    p.last /= 2;
    return p;
}

/* Section 2.1.3.2. */
bool verify_presence(proof path, bytes32 leaf, uint64_t index, log_head head)
{
    if (index >= head.size)
        return false;
    position p = {index, head.size - 1};
    bytes32 root = leaf;
    /*@ loop invariant Present(Value(leaf), Value(root));
        loop assigns i, p, root; */
    for (size_t i = 0; i < path.count; i++) {
        if (p.last == 0)
            return false;
        bytes32 sibling = request_field(path.at + 32 * i);
        if (sibling_is_left(p))
            root = hash_node(sibling, root);
        else
            root = hash_node(root, sibling);
        p = climb(p);
    }
    return p.last == 0 && same(root, head.root);
}

/* Section 2.1.4.2, and the two cases that it leaves out: an empty tree and equal sizes. */
bool verify_extension(proof path, log_head earlier, log_head later)
{
    if (earlier.size > later.size)
        return false;
    if (earlier.size == 0 && !same(earlier.root, hash_nothing()))
        return false;
    if (earlier.size == later.size)
        return path.count == 0 && same(earlier.root, later.root);
    if (earlier.size == 0)
        return path.count == 0;
    if (path.count == 0)
        return false;

    position p = {earlier.size - 1, later.size - 1};
    /*@ loop assigns p; */
    while (p.node % 2 == 1) {
        p.node /= 2;
        p.last /= 2;
    }
    /* A complete earlier tree is its own starting point, and the proof leaves it out. */
    size_t i = 0;
    bytes32 old_root = earlier.root;
    if (p.node != 0) {
        old_root = request_field(path.at);
        i = 1;
    }
    bytes32 new_root = old_root;
    /*@ loop invariant Prefix(Value(old_root), Value(new_root));
        loop assigns i, p, old_root, new_root; */
    for (; i < path.count; i++) {
        if (p.last == 0)
            return false;
        bytes32 sibling = request_field(path.at + 32 * i);
        if (sibling_is_left(p)) {
            old_root = hash_node(sibling, old_root);
            new_root = hash_node(sibling, new_root);
        } else {
            new_root = hash_node(new_root, sibling);
        }
        p = climb(p);
    }
    return p.last == 0 && same(old_root, earlier.root) && same(new_root, later.root);
}
