/* lambertprice from C and C++, in a program or an extension that has a Python interpreter.
 *
 * Call lambertprice_import() once in each source file that uses this header, with the GIL held. The three functions
 * then need no GIL, and any number of threads may call them. They return NaN for bad input. A price whose loss has no
 * bound is -INFINITY. The folder of this header is lambertprice.get_include(); there is nothing to link. */
#ifndef LAMBERTPRICE_H
#define LAMBERTPRICE_H

#include <Python.h>

enum { LAMBERTPRICE_STOCK, LAMBERTPRICE_PUT, LAMBERTPRICE_CALL, LAMBERTPRICE_DIGITAL_PUT, LAMBERTPRICE_DIGITAL_CALL };

typedef double (*lambertprice_lambertw_function)(double x, int branch);
typedef double (*lambertprice_position_function)(int kind, double quantity, double strike, double maturity, double spot,
                                                 double drift, double vol, double hedge_drift, double hedge_vol,
                                                 double corr, double rate, double risk_aversion);

static lambertprice_lambertw_function lambertprice_lambertw;
static lambertprice_position_function lambertprice_price; /* the exact bid */
static lambertprice_position_function lambertprice_hedge; /* the cash in the traded asset that offsets the position */

static inline void *lambertprice_function_(PyObject *capsules, const char *name) {
    PyObject *capsule = PyMapping_GetItemString(capsules, name);
    void *function = capsule ? PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule)) : NULL;
    Py_XDECREF(capsule);
    return function;
}

/* 0, or -1 with a Python exception set. */
static inline int lambertprice_import(void) {
    PyObject *module = PyImport_ImportModule("lambertprice.compiled");
    PyObject *capsules = module ? PyObject_GetAttrString(module, "__pyx_capi__") : NULL;
    int found = capsules &&
                (lambertprice_lambertw = (lambertprice_lambertw_function)lambertprice_function_(capsules, "lambertw")) &&
                (lambertprice_price = (lambertprice_position_function)lambertprice_function_(capsules, "price")) &&
                (lambertprice_hedge = (lambertprice_position_function)lambertprice_function_(capsules, "hedge"));
    Py_XDECREF(capsules);
    Py_XDECREF(module);
    return found ? 0 : -1;
}

#endif
