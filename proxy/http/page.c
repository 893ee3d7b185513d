#include <openssl/evp.h>
#include <openssl/sha.h>

#include "proxy/http/private.h"

static const uint8_t html[] = {
#include <page_html.inc>
};
static const uint8_t css[] = {
#include <page_css.inc>
};
static const uint8_t js[] = {
#include <page_js.inc>
};

static void
embed(const char *tag, const uint8_t *text, size_t size, struct buffer *page,
      struct buffer *policy)
{
    uint8_t hash[SHA256_DIGEST_LENGTH];
    uint8_t base64[2 * sizeof hash];
    EVP_EncodeBlock(base64, SHA256(text, size, hash), sizeof hash);
    buffer_printf(policy, "; %s-src 'sha256-%s'", tag, (const char *)base64);
    buffer_printf(page, "<%s>%.*s</%s>\n", tag, (int)size, (const char *)text,
                  tag);
}

void
page_render(struct buffer *page, struct buffer *policy)
{
    buffer_printf(policy, "default-src 'none'; connect-src 'self'; "
                          "img-src data:; base-uri 'none'; form-action 'none'; "
                          "frame-ancestors 'none'");
    buffer_put(page, html, sizeof html);
    embed("style", css, sizeof css, page, policy);
    embed("script", js, sizeof js, page, policy);
}
