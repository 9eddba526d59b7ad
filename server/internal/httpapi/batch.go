package httpapi

import (
	"bytes"
	"encoding/json"
	"net/http"

	"github.com/nandad/nandad/wire/api"
)

const (
	maxBatchWrites = 10_000
	maxBatchBody   = 32 << 20
	// usualCommas is more than a full batch has between its fields.
	usualCommas = 20 * maxBatchWrites
)

func (h *Handler) batch(w http.ResponseWriter, r *http.Request) error {
	batch, err := readBatch(w, r)
	if err != nil {
		return err
	}
	results, err := h.Registry.Batch(r.Context(), batch)
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, api.BatchReply{Results: results})
}

func readBatch(w http.ResponseWriter, r *http.Request) (batch api.Batch, err error) {
	text, err := readText(w, r, maxBatchBody)
	if err != nil {
		return batch, err
	}
	// Millions of tiny writes fit in a body and would take gigabytes once
	// decoded, so a body that may hold them is counted first.
	if bytes.Count(text, []byte(",")) > usualCommas {
		var outline struct{ Writes []struct{} }
		_ = json.NewDecoder(bytes.NewReader(text)).Decode(&outline) // decodeJSON reports any fault
		if err := checkBatchSize(len(outline.Writes)); err != nil {
			return batch, err
		}
	}
	if batch, err = decodeJSON[api.Batch](text); err != nil {
		return batch, err
	}
	if batch.Writes == nil {
		return batch, refuse(http.StatusBadRequest, `the body must be {"writes": [...]}`)
	}
	return batch, checkBatchSize(len(batch.Writes))
}

func checkBatchSize(writes int) error {
	if writes > maxBatchWrites {
		return refuse(http.StatusRequestEntityTooLarge, "the batch has %d writes, and the limit is %d", writes, maxBatchWrites)
	}
	return nil
}
