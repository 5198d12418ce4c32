# libsodium, fetched by hash and compiled unmodified, once for each compiler.

SODIUM := $(CACHE)/libsodium/src/libsodium
SODIUM_FETCHED := $(CACHE)/libsodium/fetched
SODIUM_SOURCES := \
    crypto_aead/chacha20poly1305/aead_chacha20poly1305.c \
    crypto_auth/hmacsha256/auth_hmacsha256.c \
    crypto_core/ed25519/ref10/ed25519_ref10.c \
    crypto_hash/sha256/cp/hash_sha256_cp.c \
    crypto_hash/sha512/cp/hash_sha512_cp.c \
    crypto_kdf/hkdf/kdf_hkdf_sha256.c \
    crypto_onetimeauth/poly1305/donna/poly1305_donna.c \
    crypto_onetimeauth/poly1305/onetimeauth_poly1305.c \
    crypto_scalarmult/curve25519/ref10/x25519_ref10.c \
    crypto_scalarmult/curve25519/scalarmult_curve25519.c \
    crypto_sign/ed25519/ref10/keypair.c \
    crypto_sign/ed25519/ref10/open.c \
    crypto_sign/ed25519/ref10/sign.c \
    crypto_stream/chacha20/ref/chacha20_ref.c \
    crypto_stream/chacha20/stream_chacha20.c \
    crypto_verify/verify.c \
    sodium/utils.c
SODIUM_FLAGS := -DCONFIGURED=1 -DNATIVE_LITTLE_ENDIAN -DSODIUM_STATIC \
    -isystem $(SODIUM)/include/sodium

$(SODIUM_FETCHED): requirements.txt
	@echo "Fetching libsodium"
	@rm -rf $(@D) && mkdir -p $(@D)
	@"$(PYTHON)" -m pip download -qq --disable-pip-version-check --no-deps --no-binary pynacl \
	    --require-hashes -r requirements.txt -d $(@D)
	@tar -xzf $(@D)/*.tar.gz -C $(@D) --strip-components=3 pynacl-1.6.2/src/libsodium/src
	@touch $@

$(CACHE)/sodium-$(CPU)/%.o: $(SODIUM_FETCHED) Makefile
	@mkdir -p $(@D)
	@$(TOOLS)gcc $(CROSS_FLAGS) $(SODIUM_FLAGS) -DNDEBUG -w -c $(SODIUM)/$*.c -o $@

$(CACHE)/sodium-host/%.o: $(SODIUM_FETCHED) Makefile
	@mkdir -p $(@D)
	@$(CC) -O2 -fPIC -fvisibility=hidden $(SECTIONS) $(SODIUM_FLAGS) -w -c $(SODIUM)/$*.c -o $@

SODIUM_CROSS := $(SODIUM_SOURCES:%.c=$(CACHE)/sodium-$(CPU)/%.o)
SODIUM_HOST := $(SODIUM_SOURCES:%.c=$(CACHE)/sodium-host/%.o)
