r"""The mathematics: hashes, the tree, proofs, and the two logs that live in memory.

A worked example, with the five entries a to e. A node (L, I) is the hash of the 2^L entries from
I * 2^L on, and exists once they all do:

                   root
                 /      \
            (2,0)        \
           /     \        \
       (1,0)     (1,1)     \
       /   \     /   \      \
    (0,0) (0,1) (0,2) (0,3) (0,4)
      a     b     c     d     e

The size, 5, is 101 in binary. Each 1 is a whole subtree on the right edge: here (2,0) and (0,4).
The root hashes those together, from the right. An append changes no node, and only adds some.

Presence. The sibling of (L, I) is (L, I xor 1), and its parent is (L + 1, I // 2). So the proof for
c, at index 2, is (0,3), (1,0), and then what there is of (2,1), which is only (0,4). The bits of
the index, 010 read from the right, put them on the right, on the left and on the right.

Extension. The log of size 3 had the subtrees (1,0) and (0,2). The proof that size 5 extends it is
the last of those, (0,2), and then that node's proof of presence. Hashing in only the siblings on
the left gives the old root, and hashing in all gives the new. So both trees hold the same a, b, c.

>>> from translog import MerkleLog, leaf_hash
>>> log = MerkleLog([b"a", b"b", b"c", b"d", b"e"])
>>> path = leaf_hash(b"d"), log.head(2).root, leaf_hash(b"e")
>>> log.prove_presence(2).hashes == path
True
>>> log.prove_extension(3).hashes == (leaf_hash(b"c"), *path)
True

This room does no I/O, and uses only `translog.errors`.
"""
