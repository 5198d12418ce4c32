/* The log's inner loops, over OpenSSL's SHA-256. See speedups.py.
 *
 * Each function has a Python twin of the same name, which says what it means. Nothing here decides
 * whether a proof is good: it returns hashes, and Python compares them. Arguments may come from
 * anyone, so every length is checked before its bytes are read.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>

/* OpenSSL 3 prefers its EVP calls, which allocate for each hash. These need only the stack. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/sha.h>

enum { HASH = SHA256_DIGEST_LENGTH, LEVELS = 64, INTERFACE = 2 };

static void hash_leaf(const void *entry, size_t size, uint8_t out[HASH]) {
    const uint8_t prefix = 0;
    SHA256_CTX context;
    SHA256_Init(&context);
    SHA256_Update(&context, &prefix, 1);
    SHA256_Update(&context, entry, size);
    SHA256_Final(out, &context);
}

/* `out` may be one of the children. */
static void hash_node(const uint8_t left[HASH], const uint8_t right[HASH], uint8_t out[HASH]) {
    uint8_t input[1 + 2 * HASH] = {1};
    SHA256_CTX context;
    memcpy(input + 1, left, HASH);
    memcpy(input + 1 + HASH, right, HASH);
    SHA256_Init(&context);
    SHA256_Update(&context, input, sizeof input);
    SHA256_Final(out, &context);
}

/* Helpers that return int give 0, or -1 with a Python exception set. */

static int fail(PyObject *kind, const char *message) {
    PyErr_SetString(kind, message);
    return -1;
}

static int expect_arguments(Py_ssize_t given, Py_ssize_t needed) {
    return given == needed ? 0 : fail(PyExc_TypeError, "wrong number of arguments");
}

static int read_number(PyObject *object, uint64_t *out) {
    *out = PyLong_AsUnsignedLongLong(object);
    return *out == UINT64_MAX && PyErr_Occurred() ? -1 : 0;
}

static int read_hash(PyObject *object, uint8_t out[HASH]) {
    if (PyBytes_CheckExact(object) && PyBytes_GET_SIZE(object) == HASH) {
        memcpy(out, PyBytes_AS_STRING(object), HASH);
        return 0;
    }
    Py_buffer view;
    if (PyObject_GetBuffer(object, &view, PyBUF_SIMPLE) < 0) return -1;
    int fits = view.len == HASH;
    if (fits) memcpy(out, view.buf, HASH);
    PyBuffer_Release(&view);
    return fits ? 0 : fail(PyExc_ValueError, "a hash must be 32 bytes");
}

static PyObject *new_bytes(const void *data, Py_ssize_t size) {
    return PyBytes_FromStringAndSize(data, size);
}

/* Appends a new reference and gives it up. An item that could not be made is a failure. */
static int append(PyObject *list, PyObject *item) {
    int status = item ? PyList_Append(list, item) : -1;
    Py_XDECREF(item);
    return status;
}

static PyObject *entry_hash(PyObject *Py_UNUSED(module), PyObject *entry) {
    uint8_t hash[HASH];
    Py_buffer view;
    if (PyObject_GetBuffer(entry, &view, PyBUF_SIMPLE) < 0) return NULL;
    hash_leaf(view.buf, (size_t)view.len, hash);
    PyBuffer_Release(&view);
    return new_bytes(hash, HASH);
}

/* Sequences are copied into tuples first, since reading an item can run code that changes a list. */

static PyObject *leaf_hashes(PyObject *module, PyObject *iterable) {
    PyObject *entries = PySequence_Tuple(iterable);
    if (!entries) return NULL;
    PyObject *hashes = PyList_New(0);
    for (Py_ssize_t at = 0; hashes && at < PyTuple_GET_SIZE(entries); at++) {
        if (append(hashes, entry_hash(module, PyTuple_GET_ITEM(entries, at))) < 0) Py_CLEAR(hashes);
    }
    Py_DECREF(entries);
    return hashes;
}

static PyObject *parent(PyObject *left_child, PyObject *right_child) {
    uint8_t left[HASH], right[HASH];
    if (read_hash(left_child, left) < 0 || read_hash(right_child, right) < 0) return NULL;
    hash_node(left, right, left);
    return new_bytes(left, HASH);
}

static PyObject *parents(PyObject *Py_UNUSED(module), PyObject *iterable) {
    PyObject *row = PySequence_Tuple(iterable);
    if (!row) return NULL;
    PyObject *above = PyList_New(0);
    for (Py_ssize_t at = 0; above && at + 1 < PyTuple_GET_SIZE(row); at += 2) {
        PyObject *node = parent(PyTuple_GET_ITEM(row, at), PyTuple_GET_ITEM(row, at + 1));
        if (append(above, node) < 0) Py_CLEAR(above);
    }
    Py_DECREF(row);
    return above;
}

static PyObject *climb(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count) {
    uint8_t node[HASH], sibling[HASH];
    uint64_t sides;
    if (expect_arguments(count, 3) < 0 || read_hash(args[0], node) < 0) return NULL;
    if (read_number(args[2], &sides) < 0) return NULL;
    PyObject *path = PySequence_Tuple(args[1]);
    if (!path) return NULL;
    for (Py_ssize_t at = 0; at < PyTuple_GET_SIZE(path); at++, sides >>= 1) {
        if (read_hash(PyTuple_GET_ITEM(path, at), sibling) < 0) {
            Py_DECREF(path);
            return NULL;
        }
        hash_node(sides & 1 ? sibling : node, sides & 1 ? node : sibling, node);
    }
    Py_DECREF(path);
    return new_bytes(node, HASH);
}

static PyObject *item(PyObject *list, uint64_t at) {
    return PyList_Check(list) && at < (uint64_t)PyList_GET_SIZE(list)
               ? PyList_GET_ITEM(list, (Py_ssize_t)at)
               : NULL;
}

static int read_node(PyObject *row, uint64_t index, uint8_t out[HASH]) {
    if (!row || !PyByteArray_Check(row) || index >= (uint64_t)PyByteArray_GET_SIZE(row) / HASH) {
        return fail(PyExc_IndexError, "the tree has no such node");
    }
    memcpy(out, PyByteArray_AS_STRING(row) + index * HASH, HASH);
    return 0;
}

static int read_edge(PyObject *hash, uint8_t out[HASH]) {
    if (hash && PyBytes_CheckExact(hash)) return read_hash(hash, out);
    return fail(PyExc_IndexError, "the tree's edge has no such node");
}

static PyObject *siblings(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count) {
    uint64_t level, leaf, size;
    if (expect_arguments(count, 5) < 0 || read_number(args[2], &level) < 0) return NULL;
    if (read_number(args[3], &leaf) < 0 || read_number(args[4], &size) < 0) return NULL;
    /* Most of these reads miss the cache. With no allocation between them, they wait together. */
    uint8_t found[LEVELS][HASH];
    Py_ssize_t length = 0;
    for (; size && level < LEVELS && (size - 1) >> level; level++) {
        uint64_t index = (leaf >> level) ^ 1;
        if (index < size >> level) {
            if (read_node(item(args[0], level), index, found[length++]) < 0) return NULL;
        } else if (index == (size - 1) >> level) {
            if (read_edge(item(args[1], level - 1), found[length++]) < 0) return NULL;
        }
    }
    PyObject *path = PyTuple_New(length);
    for (Py_ssize_t at = 0; path && at < length; at++) {
        PyObject *hash = new_bytes(found[at], HASH);
        if (hash) PyTuple_SET_ITEM(path, at, hash);
        else Py_CLEAR(path);
    }
    return path;
}

static PyObject *split_hashes(PyObject *Py_UNUSED(module), PyObject *data) {
    Py_buffer view;
    if (PyObject_GetBuffer(data, &view, PyBUF_SIMPLE) < 0) return NULL;
    PyObject *hashes = PyList_New(0);
    for (Py_ssize_t left = view.len; hashes && left > 0; left -= HASH) {
        const char *start = (const char *)view.buf + (view.len - left);
        if (append(hashes, new_bytes(start, Py_MIN(left, HASH))) < 0) Py_CLEAR(hashes);
    }
    PyBuffer_Release(&view);
    return hashes;
}

static PyObject *unpack_entries(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer view;
    Py_ssize_t count, end = 0;
    if (!PyArg_ParseTuple(args, "y*n", &view, &count)) return NULL;
    const uint8_t *data = view.buf;
    PyObject *entries = PyList_New(0);
    for (; entries && count > 0 && view.len - end >= 2; count--) {
        Py_ssize_t size = data[end] << 8 | data[end + 1];
        if (size > view.len - end - 2) break;
        if (append(entries, new_bytes(data + end + 2, size)) < 0) Py_CLEAR(entries);
        end += 2 + size;
    }
    PyBuffer_Release(&view);
    return entries ? Py_BuildValue("Nn", entries, end) : NULL;
}

#define FUNCTION(name, convention) {#name, (PyCFunction)(void (*)(void))name, convention, NULL}

static PyMethodDef functions[] = {
    FUNCTION(entry_hash, METH_O),
    FUNCTION(leaf_hashes, METH_O),
    FUNCTION(parents, METH_O),
    FUNCTION(climb, METH_FASTCALL),
    FUNCTION(siblings, METH_FASTCALL),
    FUNCTION(split_hashes, METH_O),
    FUNCTION(unpack_entries, METH_VARARGS),
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "translog.merkle._native",
    .m_methods = functions,
};

PyMODINIT_FUNC PyInit__native(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntConstant(module, "INTERFACE", INTERFACE) < 0) Py_CLEAR(module);
    return module;
}
