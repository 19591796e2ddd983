#include "smfctl/web/exchange.h"

#include "common/text.h"

void exchange_header(struct exchange *exchange, const char *name, const char *value)
{
    evhttp_add_header(evhttp_request_get_output_headers(exchange->http), name, value);
}

static int status_of(Weft__Outcome outcome)
{
    switch (outcome) {
    case WEFT__OUTCOME__DONE:
        return HTTP_OK;
    case WEFT__OUTCOME__INVALID:
        return HTTP_BADREQUEST;
    case WEFT__OUTCOME__NOT_FOUND:
        return HTTP_NOTFOUND;
    case WEFT__OUTCOME__REFUSED:
    case WEFT__OUTCOME__EXHAUSTED:
        return HTTP_NOT_PERMITTED;
    default:
        return HTTP_SERVUNAVAIL;
    }
}

int exchange_call(struct exchange *exchange, const Weft__Request *request, json_t **out)
{
    Weft__Reply *reply = server_serve(exchange->server, request);
    int status = status_of(reply->outcome);
    const ProtobufCFieldDescriptor *result =
        protobuf_c_message_descriptor_get_field(&weft__reply__descriptor, reply->result_case);
    if (status != HTTP_OK) {
        text_copy(exchange->error.text, sizeof(exchange->error.text),
                  reply->error ? reply->error : "");
    } else if (out) {
        json_t *whole = api_message_to_json(&reply->base);
        *out = result ? json_incref(json_object_get(whole, result->name)) : NULL;
        json_decref(whole);
    }
    weft__reply__free_unpacked(reply, NULL);
    return status;
}
