// Package client calls the REST API.
package client

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A Client talks to one service. When the service refuses a request, the error
// is an [*api.Problem]. When it cannot be reached, it is a [problem.Unavailable].
type Client struct {
	base, token string
	http        *http.Client
}

// New returns a client for the service at base. If roots is not nil, it holds
// PEM certificates to trust beside the system's.
func New(base, token string, roots []byte) (*Client, error) {
	u, err := url.Parse(strings.TrimSpace(base))
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("%q is not a URL such as https://lamplighter.example:8080", base)
	}
	transport := &http.Transport{}
	if roots != nil && u.Scheme == "https" {
		pool, err := x509.SystemCertPool()
		if err != nil {
			pool = x509.NewCertPool()
		}
		if !pool.AppendCertsFromPEM(roots) {
			return nil, errors.New("the CA file holds no PEM certificate")
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: pool, MinVersion: tls.VersionTLS12}
	}
	return &Client{base: strings.TrimRight(u.String(), "/"), token: strings.TrimSpace(token), http: &http.Client{Transport: transport}}, nil
}

// ForFolder returns a client for the service that runs on a data folder. Without
// a token it uses the folder's admin token.
func ForFolder(dir datadir.Dir, token string) (*Client, error) {
	base, err := dir.Read(datadir.APIURL)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, problem.Unavailable.Errorf("no service is running on the data folder %s", dir).
			WithHint("start lamplighter serve, name its folder with --data, or set LAMPLIGHTER_URL and LAMPLIGHTER_TOKEN")
	} else if err != nil {
		return nil, err
	}
	if token == "" {
		secret, err := dir.Read(datadir.AdminToken)
		if err != nil {
			return nil, problem.Unauthenticated.Errorf("%w", err).WithHint("set LAMPLIGHTER_TOKEN")
		}
		token = string(secret)
	}
	roots, err := dir.Read(datadir.Root)
	if err != nil {
		return nil, err
	}
	return New(string(base), token, roots)
}

// A Request is one call.
type Request struct {
	Method string
	// Path is the segments below the API's prefix, not yet escaped.
	Path  []string
	Query url.Values
	// At most one of JSON and Upload is the body.
	JSON   any
	Upload io.Reader
}

// Get returns a GET request.
func Get(path ...string) Request { return Request{Method: http.MethodGet, Path: path} }

// Post returns a POST request.
func Post(path ...string) Request { return Request{Method: http.MethodPost, Path: path} }

// With returns the request with these query parameters.
func (r Request) With(query url.Values) Request {
	r.Query = query
	return r
}

// Sending returns the request with a JSON body.
func (r Request) Sending(body any) Request {
	r.JSON = body
	return r
}

// Uploading returns the request with a streamed body.
func (r Request) Uploading(body io.Reader) Request {
	r.Upload = body
	return r
}

func (c *Client) build(ctx context.Context, r Request) (*http.Request, error) {
	segments := []string{c.base + api.Prefix}
	for _, segment := range r.Path {
		if segment == "" {
			return nil, problem.Invalid.Errorf("an argument is empty")
		}
		segments = append(segments, url.PathEscape(segment))
	}
	target := strings.Join(segments, "/")
	if len(r.Query) > 0 {
		target += "?" + r.Query.Encode()
	}
	body, contentType := r.Upload, "application/octet-stream"
	if r.JSON != nil {
		data, err := json.Marshal(r.JSON)
		if err != nil {
			return nil, err
		}
		body, contentType = bytes.NewReader(data), "application/json"
	}
	request, err := http.NewRequestWithContext(ctx, r.Method, target, body)
	if err != nil {
		return nil, err
	}
	if sized, ok := body.(interface{ Size() int64 }); ok && request.ContentLength == 0 {
		request.ContentLength = sized.Size()
	}
	request.Header.Set("Authorization", "Bearer "+c.token)
	if body != nil {
		request.Header.Set("Content-Type", contentType)
	}
	return request, nil
}

// Open makes a call and returns a successful response, for the caller to close.
func (c *Client) Open(ctx context.Context, r Request) (*http.Response, error) {
	request, err := c.build(ctx, r)
	if err != nil {
		return nil, err
	}
	response, err := c.http.Do(request)
	if err != nil {
		hint := "is lamplighter serve running?"
		if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
			hint = "set LAMPLIGHTER_CA to a copy of the service's root.pem"
		}
		return nil, problem.Unavailable.Errorf("cannot reach the service at %s: %w", c.base, errors.Unwrap(err)).WithHint("%s", hint)
	}
	if response.StatusCode < http.StatusMultipleChoices {
		return response, nil
	}
	defer response.Body.Close()
	refusal := &api.Problem{Status: response.StatusCode}
	if json.NewDecoder(response.Body).Decode(refusal) != nil || refusal.Detail == "" {
		refusal.Detail = fmt.Sprintf("%s answered %s", c.base, response.Status)
	}
	return nil, refusal
}

// Do makes a call and decodes the result.
func Do[T any](ctx context.Context, c *Client, r Request) (result T, err error) {
	response, err := c.Open(ctx, r)
	if err != nil {
		return result, err
	}
	defer response.Body.Close()
	if err := json.NewDecoder(response.Body).Decode(&result); err != nil {
		return result, problem.Unavailable.Errorf("reading the answer from %s: %w", c.base, err)
	}
	return result, nil
}

// All yields a list's items, page after page. It ends after the first error.
func All[T any](ctx context.Context, c *Client, r Request) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		query := url.Values{"limit": {strconv.Itoa(api.MaxLimit)}}
		maps.Copy(query, r.Query)
		for {
			page, err := Do[api.Page[T]](ctx, c, r.With(query))
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range page.Items {
				if !yield(item, nil) {
					return
				}
			}
			if page.NextCursor == "" {
				return
			}
			query.Set("cursor", page.NextCursor)
		}
	}
}
