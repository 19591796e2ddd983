/* What a new session is allowed, from its request, its DNN and RADIUS. Private to this folder. */
#pragma once

#include "smfctl/session/record.h"

/* Checks the request's optional fields, and puts them or the DNN's defaults in the record. */
int admit_options(struct session *session, const Weft__SessionCreate *request,
                  const struct dnn *dnn, Rec__Session *record, struct error *error);

/* From a task: secondary authentication, if the DNN has it. What it grants overrides the rest. */
int admit_by_radius(struct session *session, const Weft__SessionCreate *request,
                    Rec__Session *record, struct error *error);
